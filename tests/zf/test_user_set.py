import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyguss
from pyguss.channels import rayleigh
from support import degenerate_channels


def outside_span(rows, spanning):
    basis = np.linalg.qr(spanning.conj().T)[0] if len(spanning) else spanning.T
    return rows - rows @ basis @ basis.conj().T


def assert_matches_definitions(H, state, tolerance):
    users = state.users
    norms = np.linalg.norm(H, axis=1, keepdims=True)
    nu = [outside_span(H[user], H[users[users != user]]) for user in users]  # (18)
    nu = np.reshape(nu, (len(users), H.shape[1]))
    g = outside_span(H, H[users])  # (19)
    assert_allclose(state.nu / norms[users], nu / norms[users], atol=tolerance)
    assert_allclose(state.g / norms, g / norms, atol=tolerance)
    assert not state.g[users].any()
    assert_allclose(state.gains, np.sum(np.abs(nu) ** 2, axis=1), rtol=tolerance * 10)


@pytest.mark.parametrize(
    ("kind", "tolerance"),
    [("equal norms", 1e-11), ("120 dB apart", 1e-11), ("nearly parallel", 1e-7)],
)
@pytest.mark.parametrize("shape", [(4, 9), (8, 8), (21, 6)])
def test_long_random_runs_do_not_drift(shape, kind, tolerance):
    rng = np.random.default_rng(1)
    H = degenerate_channels(*shape, 2)[kind]
    state = pyguss.UserSet(H, 10.0)
    for step in range(6000):
        inside = state.users
        outside = np.setdiff1d(np.arange(len(H)), inside)
        move = rng.choice(["add", "delete", "swap"], p=[0.4, 0.25, 0.35])
        if move == "add" and len(inside) < min(shape):
            state.add(rng.choice(outside))
        elif move == "delete" and len(inside):
            state.delete(rng.choice(inside))
        elif len(inside) and len(outside):
            state.swap(rng.choice(inside), rng.choice(outside))
        if step % 97 == 0:
            assert_matches_definitions(H, state, tolerance)


def test_a_long_run_of_adds_stays_accurate():
    H = rayleigh(200, 200, seed=3)
    state = pyguss.UserSet(H, 1.0)
    for user in range(200):
        state.add(user)
    assert_allclose(1 / state.gains, np.sum(np.abs(np.linalg.inv(H)) ** 2, axis=0), rtol=1e-10)


def test_the_rate_is_that_of_water_filling():
    state = pyguss.UserSet(np.diag([2.0, 1.0, 0.1]), snr_db=10, noise=[1, 0.5, 1])
    assert state.sum_rate == 0
    for user in (2, 0, 1):
        state.add(user)
    level = (10 + 1 / 4 + 1 / 2) / 2  # the weakest user gets no power
    assert_allclose(state.gains, [4, 2, 0.01])
    assert_allclose(state.sum_rate, np.log2(level * 4) + np.log2(level * 2))


def test_a_refused_move_changes_nothing():
    H = rayleigh(6, 3, seed=4)
    H[3], H[4] = 2j * H[0], 0
    state = pyguss.UserSet(H, 1.0)
    state.add(0)
    state.add(1)
    for move, message in [
        (lambda: state.add(0), "already in"),
        (lambda: state.add(3), "dependent"),
        (lambda: state.add(4), "zero"),
        (lambda: state.add(6), "at most 5"),
        (lambda: state.add(-1), "at least 0"),
        (lambda: state.delete(2), "not in"),
        (lambda: state.swap(1, 3), "dependent"),
        (lambda: state.swap(1, 0), "already in"),
        (lambda: state.swap(2, 5), "not in"),
    ]:
        with pytest.raises(ValueError, match=message):
            move()
        assert state.users.tolist() == [0, 1]
        assert_allclose(state.g, outside_span(H, H[:2]), atol=1e-13)
    state.add(2)
    with pytest.raises(ValueError, match="dependent"):
        state.add(5)


@pytest.mark.parametrize("clone", [copy.copy, lambda state: pickle.loads(pickle.dumps(state))])
def test_a_copy_is_independent(clone):
    H = rayleigh(5, 3, seed=5)
    state = pyguss.UserSet(H, 3.0, noise=2.0)
    state.add(4)
    H[:] = 0
    other = clone(state)
    assert other.sum_rate == state.sum_rate > 0
    other.add(1)
    assert_array_equal(state.users, [4])
