import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import pyguss
from pyguss import reference
from pyguss.channels import rayleigh
from support import METHODS, assert_delivers, assert_identical, degenerate_channels


def antenna_loads(selection):
    return np.sum(np.abs(selection.precoder) ** 2, axis=-1)


@pytest.mark.parametrize("seed", range(30))
def test_powers_against_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    users = rng.integers(1, 6)
    H, weights = rayleigh(users, 6, seed=rng), rng.lognormal(size=users)
    power = 10 ** rng.uniform(0, 3)
    limits = power * rng.uniform(0.1, 0.4, 6)
    floor, cap = (0.002, 5.0) if seed % 2 else (0.0, 40.0)
    loads = np.abs(np.linalg.pinv(H)) ** 2
    loads = np.vstack([loads / limits[:, None], loads.sum(axis=0) / power])
    solved = scipy.optimize.minimize(
        lambda rates: -weights @ rates,
        np.full(users, floor),
        jac=lambda rates: -weights,
        method="SLSQP",
        bounds=[(floor, cap)] * users,
        constraints={
            "type": "ineq",
            "fun": lambda rates: -np.log(loads @ (2**rates - 1) + 1) + np.log(2),
        },
        options={"ftol": 1e-12, "maxiter": 500},
    )
    ours = pyguss.precode(
        H, range(users), power, weights=weights, antenna_power=limits, min_rate=floor, max_rate=cap
    )
    assert ours.objective >= -solved.fun * (1 - 1e-7)
    if limits.min() >= 0.45 * min(limits.max(), power / 4):  # no antenna is spared
        assert_allclose(ours.objective, -solved.fun, rtol=1e-7)
    assert (antenna_loads(ours) <= limits).all()
    assert_delivers(H, ours, power, spends_all=False)


@pytest.mark.parametrize("method", [*METHODS, "bd"])
def test_no_limit_is_ever_passed(method):
    for seed, snr_db in enumerate((-100, -10, 15, 50, 120)):
        power = 10 ** (snr_db / 10)
        limits = power * 10 ** np.random.default_rng(seed).uniform(-3 * (seed % 2), 0, 4) / 4
        for H in degenerate_channels(7, 4, seed).values():
            selection = pyguss.select(H, power, antenna_power=limits, method=method)
            assert (antenna_loads(selection) <= limits).all()
            assert (selection.sum_rate > 0) == H.any()
            assert_delivers(H, selection, power, spends_all=False, rtol=1e-8)


@pytest.mark.parametrize("method", ["guss", "zfs", "exhaustive"])
def test_selection_against_the_reference(method):
    H = rayleigh(5, 3, 4, seed=1)
    for options in ({}, {"subband": 2, "weights": [1, 2, 3, 1, 2], "min_rate": 0.7}):
        options = {"power": 12.0, "antenna_power": [3, 4, 6], "method": method, **options}
        ours = pyguss.select(H, axes="subcarrier user tx", **options)
        expected = reference.select(H, **options)
        assert (ours.mask == expected.mask).all()
        assert_allclose(ours.objective, expected.objective, rtol=1e-7)


def test_the_limit_steers_the_choice_close_to_the_optimum():
    H = rayleigh(8, 4, 300, seed=2)
    options = {"power": 30.0, "antenna_power": 7.5}
    blind = pyguss.precode(H, pyguss.select(H, 30.0).mask, **options).sum_rate
    guss, tabu, best = (
        pyguss.select(H, method=method, **options).sum_rate
        for method in ("guss", "tabu", "exhaustive")
    )
    for lower, higher in ((blind, guss), (guss, tabu), (tabu, best)):
        assert (lower <= higher * (1 + 1e-8)).all()
    assert guss.mean() > max(0.98 * best.mean(), 1.01 * blind.mean())


def test_a_single_antenna_stays_within_its_limit():
    limits = np.linspace(0.1, 9, 200)[:, None]
    selection = pyguss.select(rayleigh(3, 1, 200, seed=5), 10.0, antenna_power=limits)
    assert (antenna_loads(selection) <= limits).all()
    assert_allclose(antenna_loads(selection), limits, rtol=1e-8)


@pytest.mark.parametrize("snr_db", [-300, -100])
def test_where_the_problem_is_all_but_linear(snr_db):
    H, power = rayleigh(5, 7, 2000, seed=6), 10 ** (snr_db / 10)
    limits = np.random.default_rng(7).uniform(0.07, 0.15, (2000, 7))
    ours = pyguss.precode(H, range(5), power, antenna_power=power * limits)
    for channel, limit, rate in zip(H[:20], limits, ours.sum_rate, strict=False):
        loads = np.abs(np.linalg.pinv(channel)) ** 2
        solved = scipy.optimize.linprog(-np.ones(5), [*loads, loads.sum(axis=0)], [*limit, 1])
        assert_allclose(rate * np.log(2) / power, -solved.fun, rtol=1e-7)


def test_two_streams_of_equal_worth_at_a_very_low_snr():
    # The optimum then lies on an all but flat edge, where a hasty barrier stalls.
    rng = np.random.default_rng(0)
    H = rayleigh(2, 3, 20_000, seed=rng) * 10 ** rng.uniform(-3, 0, (20_000, 2, 1))
    power, limits = 1e-4, np.array([0.2, 0.25, 0.3])
    loads = np.abs(np.linalg.pinv(H)) ** 2 / limits[:, None]
    weights = loads[:, 0] / power
    ours = pyguss.precode(H, range(2), power, antenna_power=power * limits, weights=weights)
    for load, weight, objective in zip(loads[:20], weights, ours.objective, strict=False):
        scale = load.max(axis=0)
        solved = scipy.optimize.linprog(-weight * power / scale, load / scale, np.ones(3))
        assert_allclose(objective * np.log(2), -solved.fun, rtol=1e-3)


def test_a_slack_limit_changes_nothing():
    H = rayleigh(8, 4, 20, seed=3)
    for limit in (31.0, np.inf):
        assert_identical(pyguss.select(H, 30.0, antenna_power=limit), pyguss.select(H, 30.0))


def test_floors_that_a_limit_rules_out():
    options = {"power": 100.0, "antenna_power": [1, 50], "min_rate": 2.0}
    assert pyguss.select(np.eye(2), **options).users.tolist() == [1]
    with pytest.raises(ValueError, match=r"required users \[0\]"):
        pyguss.select(np.eye(2), required=[0], **options)


def test_with_everything_else_in_a_scheduler():
    options = {"antenna_power": 5.0, "csi_error": 0.01, "precoding": "rzf", "subband": 2}
    scheduler = pyguss.Scheduler(6, 20.0, axes="subcarrier user rx tx", **options)
    for H in rayleigh(2, 4, (15, 3, 6), seed=4):
        selection = scheduler.step(H)
        assert antenna_loads(selection).max() <= 5.0
        assert_allclose(pyguss.evaluate(H, selection, 1.2), selection.rates, atol=1e-9)
    assert scheduler.throughput.min() > 0.2
