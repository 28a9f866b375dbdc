"""The search does no worse than plans that can be written down by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyguss
from pyguss import NRLink
from pyguss.channels import rayleigh
from slots import AXES, assert_keeps_the_rules


@pytest.mark.parametrize("method", ["guss", "guss-fast", "exhaustive"])
@pytest.mark.parametrize("bundle", [1, 4])
def test_padding_is_worth_nothing_on_one_prg(bundle, method):
    """User 0 is worth 5.55. User 1 is worth 0.25, or 5.9 if its padding counted."""
    options = {"weights": [1, 25], "backlog": [np.inf, 0.01], "method": method, "axes": AXES}
    slot = pyguss.select(np.ones((bundle, 2, 1)), 100.0, link=NRLink(bundle=bundle), **options)
    assert_array_equal(slot.users, 0)


def test_a_backlog_holds_under_unequal_antenna_limits():
    H = np.array([[[-2.0, -1.0]], [[-1.0, 0.0]]])
    slot = pyguss.select(H, 2.0, axes=AXES, antenna_power=[0.1, 2.0], backlog=1.0)
    assert 0.99 < slot.rates.mean() <= 1


def test_a_start_set_does_not_keep_out_a_far_heavier_user():
    options = {"axes": "subcarrier user rx tx", "weights": [1, 100, 1], "max_scheduled": 1}
    for seed in range(20):
        slot = pyguss.select(rayleigh(2, 4, (4, 3), seed=seed), 100.0, start=[0], **options)
        assert_array_equal(slot.mask.any(axis=0), [False, True, False])


@pytest.mark.parametrize("ports", [9, 10, 12, 24, 63])
def test_spare_ports_never_cost_rate_and_enough_of_them_lift_the_limit(ports):
    H, link = rayleigh(64, 8, size=17, seed=0), NRLink(ports=ports)
    slot = pyguss.select(H, 100.0, axes=AXES, link=link)
    assert_keeps_the_rules(H, slot, 100.0, axes=AXES, link=link)
    other = NRLink() if ports >= 12 else NRLink(ports=8)  # a greedy colouring of this plan needs 11
    expected = pyguss.select(H, 100.0, axes=AXES, link=other).sum_rate.mean()
    assert slot.sum_rate.mean() >= expected * (1 if ports >= 12 else 0.99)


@pytest.mark.parametrize("snr_db", [0, 15, 30])
def test_bundles_never_deliver_less_than_one_layer_would(snr_db):
    options = {"snr_db": snr_db, "axes": "batch subcarrier user tx", "link": NRLink(bundle=4)}
    H = rayleigh(12, 4, size=(50, 8), seed=0)
    H[25:] = H[25:, :1] + 0.3 * H[25:]  # here several layers are better
    free, one = (pyguss.select(H, max_users=n, **options).sum_rate.sum(axis=1) for n in (None, 1))
    assert (free >= one).all()
    assert free[25:].sum() > one[25:].sum()


def test_a_short_last_bundle_counts_for_its_length():
    H = np.zeros((5, 2, 1))
    H[:4, 0], H[4, 1] = 4, 5
    slot = pyguss.select(H, 1.0, axes=AXES, max_scheduled=1, link=NRLink(bundle=4))
    assert_allclose(slot.rates.sum(axis=0), [4 * NRLink().efficiency[NRLink().mcs(16.0)], 0])


def test_min_rate_holds_on_a_short_last_subband_that_cannot_empty_the_queue():
    H = np.zeros((9, 1, 1))
    H[8] = 1
    assert not pyguss.select(H, 1.0, axes=AXES, subband=8, min_rate=4, backlog=0.8).rates.any()


@pytest.mark.parametrize("contiguous", [False, True])
def test_on_hundreds_of_subbands_each_user_gets_the_half_where_it_is_strong(contiguous):
    H, link = np.full((320, 2, 1), 0.1), NRLink(contiguous=contiguous)
    H[:160, 0] = H[160:, 1] = np.linspace(30, 40, 160)[:, None]
    slot = pyguss.select(H, 1.0, axes=AXES, link=link, backlog=[3.0, 3.0], method="guss-fast")
    assert_keeps_the_rules(H, slot, 1.0, axes=AXES, link=link, backlog=np.array([3.0, 3.0]))
    assert (slot.rates.mean(axis=0) >= 3).all()


def test_in_bundles_a_light_required_user_gets_its_min_rate_and_leaves_room_for_others():
    options = {"link": NRLink(bundle=2), "min_rate": 1, "weights": [0.2] + [1] * 7, "axes": AXES}
    for seed in range(30):
        H = 0.95 * rayleigh(8, 4, seed=seed) + 0.31 * rayleigh(8, 4, 8, seed=100 + seed)
        slot = pyguss.select(H, 100.0, required=[0], **options)
        assert (slot.rates[:, 0] >= 1).all()
        assert slot.mask[:, 1:].any()
