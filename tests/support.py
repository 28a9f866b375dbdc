"""Checks and inputs that several test files share."""

import os
import pickle
import subprocess
import sys
import textwrap

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import pyguss
from pyguss.channels import rayleigh

PAPER_METHODS = ["guss", "gus-ns", "zfs"]
FULL_METHODS = [*PAPER_METHODS, "swf", "tabu", "exhaustive"]
METHODS = [*FULL_METHODS, "sus", "determinant", "decremental", "correlation"]
TABLE_ONE = np.array([[1, 0.65, 0], [0.46, 1, 0.46], [0, 0.65, 1]])
UMI = {"power": 10**1.4, "noise": 10**-11.5}


def achieved_rates(H, selection, noise=1.0):
    """From y = H x + n alone, for one selection; H is (K, M), or (K, N, M) with a combiner."""
    H = np.asarray(H, dtype=complex)
    noise = np.broadcast_to(noise, len(H))
    rates = np.zeros(len(H))
    for stream, user in enumerate(selection.users):
        row = H[user] if H.ndim == 2 else selection.combiner[stream] @ H[user]
        received = np.abs(row @ selection.precoder / np.sqrt(noise[user])) ** 2
        rates[user] += np.log1p(received[stream] / (1 + np.delete(received, stream).sum()))
    return rates / np.log(2)


def assert_delivers(H, selection, power, noise=1.0, *, spends_all=True, rtol=1e-9):
    """The precoder keeps the budget and yields the reported rates and powers."""
    assert_allclose(
        selection.rates,
        achieved_rates(H, selection, noise),
        rtol=rtol,
        atol=rtol * selection.sum_rate * 1e-3,
    )
    assert_allclose(selection.sum_rate, selection.rates.sum(), rtol=1e-12)
    by_stream = np.sum(np.abs(selection.precoder) ** 2, axis=0)
    by_user = np.bincount(selection.users, by_stream, minlength=len(H))
    assert_allclose(selection.powers, by_user, rtol=1e-10)
    assert by_stream.sum() <= power * (1 + 1e-10)
    if spends_all and len(selection.users):
        assert_allclose(by_stream.sum(), power, rtol=1e-10)


def assert_same_choice(ours, expected, rtol=1e-9):
    assert_array_equal(ours.users, expected.users)
    assert_allclose(ours.objective, expected.objective, rtol=rtol)
    scale = np.max(expected.sum_rate, initial=0)
    assert_allclose(ours.rates, expected.rates, rtol=rtol, atol=rtol * scale)


def assert_identical(first, second):
    for field in ("users", "precoder", "rates", "powers", "sum_rate", "objective", "optimal"):
        assert_array_equal(getattr(first, field), getattr(second, field))
    assert_array_equal(first.stats, second.stats)


def degenerate_channels(users, antennas, seed):
    rng = np.random.default_rng(seed)
    H = rayleigh(users, antennas, seed=rng)
    some = rng.random(users) < 0.4
    rank = max(min(users, antennas) // 2, 1)
    perturbation = rayleigh(users, antennas, seed=rng)
    return {
        "zero": 0 * H,
        "zero rows": H * ~some[:, None],
        "duplicates": H[rng.integers(0, max(users // 2, 1), users)],
        "rank one": H[:, :1] * H[0],
        "low rank": H[:, :rank] @ rayleigh(rank, antennas, seed=rng),
        "equal norms": H / np.linalg.norm(H, axis=1, keepdims=True),
        "orthogonal": np.eye(antennas)[np.arange(users) % antennas] + 0j,
        "120 dB apart": H * 10 ** rng.uniform(-3, 3, (users, 1)),
        "nearly parallel": H[0] + perturbation * 10 ** rng.uniform(-7, -2, (users, 1)),
    }


def run_python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def on_build(isa, tmp_path, H, **options):
    path = tmp_path / "exchange.pickle"
    path.write_bytes(pickle.dumps((H, options)))
    code = f"""
        import pathlib, pickle, pyguss
        path = pathlib.Path({str(path)!r})
        H, options = pickle.loads(path.read_bytes())
        path.write_bytes(pickle.dumps(pyguss.select(H, **options)))
        print(pyguss.build_info()["isa"])
    """
    assert run_python(code, PYGUSS_ISA=isa) == isa
    return pickle.loads(path.read_bytes())


def beside_an_unheard_cell(H, power, **options):
    """The network and its plan, if H (subcarriers, K, M) gets a neighbour that nobody hears."""
    subcarriers, users, antennas = H.shape
    G = np.zeros((2, subcarriers, users + 1, antennas), complex)
    G[0, :, :users], G[1, :, users] = H, 1
    serving = [0] * users + [1]
    return G, pyguss.select(G, power, axes="cell subcarrier user tx", serving=serving, **options)
