"""That a choice is good, and not only that its rates are true."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyguss
from pyguss import reference
from pyguss.channels import rayleigh
from support import FULL_METHODS, UMI, assert_delivers, assert_same_choice

SEARCHES = [*FULL_METHODS, "guss-fast"]


def random_options(rng, users):
    cap = rng.choice([2.0, 4.0, np.inf])
    options = {"power": 10 ** rng.uniform(0.5, 3), "max_rate": cap}
    if rng.random() < 0.4:
        options["min_rate"] = min(cap, rng.choice([1.0, 4.0]))
    if rng.random() < 0.5:
        options["weights"] = rng.lognormal(size=users)
    if rng.random() < 0.4:
        options["max_users"] = rng.integers(1, 4)
    return options


def uneven(users, antennas, rng, size=None):
    return rayleigh(users, antennas, size, seed=rng) * 10 ** rng.uniform(-0.7, 0.3, (users, 1))


@pytest.mark.parametrize("method", SEARCHES)
def test_equal_rates_go_to_those_who_need_least_power(method):
    selection = pyguss.select(
        np.diag([1, 10, 10, 10.0]), 7.1, min_rate=3, max_rate=3, method=method
    )
    assert selection.users.tolist() == [1, 2, 3]
    assert_allclose(selection.powers.sum(), 3 * 7 / 100)


@pytest.mark.parametrize("method", ["guss", "guss-fast"])
def test_fixed_and_capped_rates_are_served_as_well_as_by_correlation_pairing(method, umi_slot):
    def both(**options):
        return (
            pyguss.select(umi_slot, **UMI, method=m, **options) for m in (method, "correlation")
        )

    ours, pairing = both(min_rate=7.4, max_rate=7.4)
    assert ours.sum_rate.mean() >= pairing.sum_rate.mean()
    ours, pairing = both(max_rate=7.4, max_users=8)
    assert_allclose(ours.sum_rate, 8 * 7.4)
    assert ours.powers.sum() <= pairing.powers.sum()


@pytest.mark.parametrize("method", ["guss", "gus-ns", "zfs", "swf", "tabu"])
def test_ties_are_broken_as_by_the_reference(method):
    rng = np.random.default_rng(1)
    for _ in range(25):
        H, options = uneven(7, 4, rng), random_options(rng, 7)
        chosen = pyguss.Tabu(5) if method == "tabu" else method
        assert_same_choice(*(m.select(H, method=chosen, **options) for m in (pyguss, reference)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "mean"), [("guss", 0.98), ("guss-fast", 0.98), ("exhaustive", 1)]
)
def test_searches_come_close_to_enumeration_under_random_options(method, mean):
    rng, shares = np.random.default_rng(2), []
    for _ in range(80):
        H, options = uneven(7, 4, rng), random_options(rng, 7)
        best = reference.select(H, method="exhaustive", **options).objective
        shares.append(pyguss.select(H, method=method, **options).objective / best if best else 1)
    assert min(shares) > 0.6
    assert np.mean(shares) >= mean - 1e-9
    assert max(shares) <= 1 + 1e-9


@pytest.mark.parametrize("method", [*SEARCHES, "correlation"])
def test_neither_order_nor_an_unservable_user_matters(method):
    rng = np.random.default_rng(3)
    for _ in range(60):
        H, options = uneven(9, 4, rng), random_options(rng, 9)
        weights = options.pop("weights", np.ones(9))
        first = pyguss.select(H, method=method, weights=weights, **options)
        order = rng.permutation(9)
        more = np.vstack([H[order], np.zeros(4), 100 * H[0]])
        heavy = [*weights[order], 1e200, 1e200]
        second = pyguss.select(more, method=method, weights=heavy, eligible=range(10), **options)
        assert_allclose(second.objective, first.objective, rtol=1e-9)
        if method not in ("exhaustive", "guss-fast"):  # which do not resolve every tie
            assert_allclose(second.rates[:9], first.rates[order], atol=1e-8)


@pytest.mark.parametrize("down_db", [10, 30, 100, np.inf])
@pytest.mark.parametrize("method", ["guss", "guss-fast", "zfs", "bd"])
def test_a_weak_antenna_is_no_worse_than_none(method, down_db):
    H, limits = rayleigh(10, 6, 20, seed=4), np.full(6, 100 / 6)
    limits[0] *= 10 ** (-down_db / 10)
    selection = pyguss.select(H, 100.0, antenna_power=limits, method=method)
    without = pyguss.select(H[..., 1:], 100.0, antenna_power=limits[1:], method=method)
    assert (
        selection.sum_rate >= (0.95 if method == "guss-fast" else 0.999) * without.sum_rate
    ).all()
    assert selection.sum_rate.mean() >= 0.995 * without.sum_rate.mean()
    assert (np.sum(np.abs(selection.precoder) ** 2, axis=-1) <= limits).all()
    assert_array_equal(selection.mask, selection.powers > 0)
    assert_delivers(H[0], selection[0], 100.0, spends_all=False)


def test_weak_antennas_against_the_reference():
    H = rayleigh(5, 4, 4, seed=5)
    options = {"power": 20.0, "antenna_power": [0, 0.4, 8, 8], "subband": 2, "csi_error": 0.01}
    ours = pyguss.select(H, axes="subcarrier user tx", **options)
    assert_same_choice(ours, reference.select(H, **options), rtol=1e-6)


def test_required_users_can_use_a_weak_antenna_but_not_one_without_power():
    H, limits = rayleigh(3, 3, seed=6), [0.01, 9, 9]
    assert len(pyguss.precode(H, range(3), 20.0, antenna_power=limits).users) == 3
    with pytest.raises(ValueError, match="cannot be served"):
        pyguss.precode(H, range(3), 20.0, antenna_power=[0, 9, 9])
    assert pyguss.select(H, 20.0, antenna_power=0).sum_rate == 0


@pytest.mark.parametrize("seed", range(40))
def test_optimal_holds_where_a_rank_drops_on_one_subcarrier(seed):
    rng = np.random.default_rng(seed)
    H = rayleigh(2, 4, (2, 3), seed=rng)
    H[1, 0, 1] = rng.normal() * H[1, 0, 0]
    options = {"power": 300.0, "subband": 2, "method": "exhaustive"}
    ours = pyguss.select(H, axes="subcarrier user rx tx", **options)
    assert ours.optimal.all()
    assert_allclose(ours.objective.sum(), reference.select(H, rx=True, **options).objective.sum())


def test_screening_loses_no_swap():
    """With few users on many antennas, the core screens the swaps before it scores them."""
    rng = np.random.default_rng(7)
    for cap, floor, subband in itertools.product([3.0, 6.0, None], [None, 1.0], [1, 2]):
        H = uneven(14, 10, rng, 2) + 0.7 * rayleigh(1, 10, seed=rng)
        options = {"power": 10 ** rng.uniform(0, 2), "weights": rng.lognormal(size=14)}
        options |= {"max_rate": cap, "min_rate": floor, "subband": subband, "max_users": 5}
        ours = pyguss.select(H, axes="subcarrier user tx", start=range(5), **options)
        assert_same_choice(ours, reference.select(H, start=range(5), **options))
