"""The baselines, tabu search, the exhaustive search and the capacity bound."""

import itertools

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal

import pyguss
from pyguss import reference
from pyguss.channels import rayleigh
from support import (
    METHODS,
    assert_delivers,
    assert_identical,
    assert_same_choice,
    degenerate_channels,
)

PAPER_SNRS = np.arange(0, 31, 5)[:, None]


def mean_rate(H, snr_db, method):
    return pyguss.select(H, snr_db=snr_db, method=method).sum_rate.mean()


@pytest.mark.parametrize(
    "method",
    [
        pyguss.SUS(0.3),
        pyguss.SUS(0.6),
        pyguss.SUS(1),
        pyguss.Correlation(0.4),
        pyguss.Correlation(1),
    ],
)
def test_parameters_reach_the_core(method):
    H = rayleigh(14, 6, 40, seed=1)
    options = {"snr_db": 20, "method": method}
    assert_same_choice(pyguss.select(H, **options), reference.select(H, **options))


@pytest.mark.parametrize("method", [pyguss.SUS(0.1), pyguss.Correlation(0)])
def test_orthogonality_is_that_of_complex_vectors(method):
    """Without the conjugate, row 0 would seem orthogonal to row 1 and parallel to row 2."""
    H = np.array([[3, 3j], [2, 2j], [1, -1j]])
    assert pyguss.select(H, 100, method=method).users.tolist() == [0, 2]


def test_the_best_sus_threshold_is_the_papers():
    H = rayleigh(13, 10, 3000, seed=2)
    rates = {alpha: mean_rate(H, 15, pyguss.SUS(alpha)) for alpha in (0.3, 0.38, 0.44, 0.52, 0.6)}
    assert max(rates, key=rates.get) == 0.44


@pytest.mark.parametrize("shape", [(8, 4), (13, 10), (16, 64), (32, 8), (64, 64), (1000, 16)])
def test_the_default_alpha_is_near_the_best(shape):
    H = rayleigh(*shape, 400_000 // np.prod(shape), seed=3)
    best = max(mean_rate(H, 15, pyguss.SUS(alpha)) for alpha in np.linspace(0.2, 1, 21))
    assert mean_rate(H, 15, "sus") > 0.98 * best


def test_swf_equals_zfs_on_rayleigh_channels_as_the_paper_found():
    H = rayleigh(15, 10, (7, 100), seed=4)
    assert_same_choice(*(pyguss.select(H, snr_db=PAPER_SNRS, method=m) for m in ("swf", "zfs")))


def test_rates_rise_from_zfs_through_guss_to_the_optimum_and_the_capacity():
    H = rayleigh(12, 6, (7, 40), seed=5)
    rates = {m: pyguss.select(H, snr_db=PAPER_SNRS, method=m).sum_rate for m in METHODS}
    rates["capacity"] = pyguss.sum_capacity(H, snr_db=PAPER_SNRS)
    chain = ["zfs", "gus-ns", "guss", "tabu", "exhaustive", "capacity"]
    for lower, higher in [
        *itertools.pairwise(chain),
        *((m, "exhaustive") for m in METHODS),
    ]:
        assert (rates[lower] <= rates[higher] * (1 + 1e-10)).all(), (lower, higher)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "size", "snr_db", "tabu_share", "most_visited"),
    [((15, 10), (7, 300), PAPER_SNRS, 0.9997, 4000), ((32, 8), 400, 15, 0.997, 100_000)],
)
def test_tabu_is_near_the_optimum_and_the_optimum_is_cheap(
    shape, size, snr_db, tabu_share, most_visited
):
    H = rayleigh(*shape, size, seed=6)
    best = pyguss.select(H, snr_db=snr_db, method="exhaustive")
    assert best.optimal.all()
    assert 1 < best.stats.visited.mean() <= most_visited
    assert mean_rate(H, snr_db, "tabu") >= tabu_share * best.sum_rate.mean()


def test_more_tabu_moves_keep_helping():
    H = rayleigh(64, 8, 60, seed=7)
    moves = (0, 10, 100, 1000)
    rates = np.array([pyguss.select(H, snr_db=15, method=pyguss.Tabu(m)).sum_rate for m in moves])
    assert_allclose(rates[0], pyguss.select(H, snr_db=15).sum_rate, rtol=1e-12)
    assert (np.diff(rates, axis=0) > -1e-10).all()
    assert (np.diff(rates.mean(axis=1)) > 0.05).all()


def test_tabu_follows_its_seed():
    H = rayleigh(64, 8, 30, seed=8)
    first, again, other = (pyguss.select(H, 30, method=pyguss.Tabu(seed=s)) for s in (1, 1, 2))
    assert_identical(first, again)
    assert (first.mask != other.mask).any()


@pytest.mark.parametrize("shape", [(2, 2), (4, 6), (8, 3), (9, 6)])
def test_branch_and_bound_equals_enumeration(shape):
    H = np.array([*rayleigh(*shape, 15, seed=9), *degenerate_channels(*shape, 10).values()])
    snr_db = np.resize([-20, 0, 10, 20, 40], len(H))
    ours = pyguss.select(H, snr_db=snr_db, method="exhaustive")
    assert_same_choice(ours, reference.select(H, snr_db=snr_db, method="exhaustive"), rtol=1e-8)


def test_branch_and_bound_finds_what_tabu_misses():
    H = rayleigh(36, 4, 1500, seed=11)
    ours = pyguss.select(H, snr_db=20, method="exhaustive")
    missed = np.flatnonzero(
        pyguss.select(H, snr_db=20, method="tabu").sum_rate < ours.sum_rate - 1e-9
    )
    assert len(missed) >= 3
    sets = np.argwhere(np.all(np.diff(np.indices((36,) * 4), axis=0) > 0, axis=0))
    for index in missed[:3]:
        costs = np.sum(np.abs(np.linalg.inv(H[index][sets])) ** 2, axis=1)
        snr = (100 + costs.sum(axis=1, keepdims=True)) / 4 / costs
        rates = np.where(snr.min(axis=1) > 1, np.log2(snr).sum(axis=1), 0)
        assert_array_equal(ours[index].users, sets[rates.argmax()])


def test_a_time_limit_returns_the_best_so_far():
    H = rayleigh(100, 24, seed=12)
    selection = pyguss.select(H, 30.0, method=pyguss.Exhaustive(time_limit=0.05))
    assert not selection.optimal
    assert selection.sum_rate >= pyguss.select(H, 30.0).sum_rate * (1 - 1e-12)
    assert_delivers(H, selection, 30.0)
    assert pyguss.select(H[:6], 30.0, method=pyguss.Exhaustive(time_limit=1e6)).optimal


def test_an_exhaustive_search_too_large_to_finish_is_refused():
    H = rayleigh(100, 24, seed=12)
    with pytest.raises(ValueError, match=r'time_limit.*"tabu"'):
        pyguss.select(H, 30.0, method="exhaustive")
    for options in ({"max_users": 2}, {"eligible": range(8)}):
        assert pyguss.select(H, 30.0, method="exhaustive", **options).optimal


@pytest.mark.parametrize("shape", [(1, 3), (4, 1), (3, 5), (6, 6), (14, 4)])
@pytest.mark.parametrize("snr_db", [-15, 5, 30])
def test_sum_capacity_against_a_general_solver(shape, snr_db):
    H, noise = rayleigh(*shape, seed=13), np.linspace(0.5, 2, shape[0])
    rows = H * np.sqrt(10 ** (snr_db / 10) / noise)[:, None]
    solved = scipy.optimize.minimize(
        lambda q: -np.linalg.slogdet(np.eye(shape[1]) + rows.conj().T * q @ rows)[1] / np.log(2),
        np.full(shape[0], 1 / shape[0]),
        method="SLSQP",
        bounds=[(0, 1)] * shape[0],
        constraints={"type": "eq", "fun": lambda q: q.sum() - 1},
        options={"ftol": 1e-14, "maxiter": 1000},
    )
    ours = pyguss.sum_capacity(H, snr_db=snr_db, noise=noise)
    assert -solved.fun * (1 - 1e-10) <= ours <= -solved.fun * (1 + 1.1e-7)
    assert_allclose(reference.sum_capacity(H, 10 ** (snr_db / 10), noise=noise), ours, rtol=2e-6)


def test_sum_capacity_of_degenerate_channels_lies_within_its_bounds():
    for name, H in degenerate_channels(12, 5, 14).items():
        for snr_db in (-100, 0, 40, 120):
            bound = pyguss.sum_capacity(H, snr_db=snr_db)
            assert bound >= pyguss.select(H, snr_db=snr_db, method="tabu").sum_rate * (1 - 1e-9), (
                name
            )
            full_power_on_every_mode = np.log1p(
                10 ** (snr_db / 10) * np.linalg.svd(H)[1] ** 2
            ).sum()
            assert bound <= full_power_on_every_mode / np.log(2) * (1 + 1e-6), name
    assert_allclose(pyguss.sum_capacity(np.eye(4), 12.0), 8, rtol=1e-7)
