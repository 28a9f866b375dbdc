"""What holds because every plan passes the same stages."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyguss
from pyguss import NRLink
from pyguss.channels import rayleigh
from slots import AXES, assert_keeps_the_rules, random_slot

BY_USER = ("weights", "backlog", "eligible", "required", "start")
pytestmark = pytest.mark.filterwarnings("ignore:no MCS")


def solvable_slots(seeds):
    for seed in seeds:
        H, power, options = random_slot(seed)
        options.pop("deadline", None)
        try:
            yield H, power, options, pyguss.select(H, power, **options)
        except ValueError as error:
            if "required users" not in str(error):
                raise


def with_more_users(H, options, extra, **theirs):
    """Appends the users `extra`. `theirs` is their backlog or cell, and the others' default."""
    users, count, options = H.shape[1], extra.shape[1], dict(options)
    for name in BY_USER:
        if name in options:
            fill = {"weights": 1.0, "backlog": 0.5, "eligible": True}.get(name, False)
            widths = [(0, 0)] * (options[name].ndim - 1) + [(0, count)]
            options[name] = np.pad(options[name], widths, constant_values=fill)
    for name, (default, value) in theirs.items():
        given = options.get(name, np.full(users, default))[:users]
        options[name] = np.concatenate([given, np.full(count, value)])
    return np.concatenate([H, extra], axis=1), options


@pytest.mark.parametrize("count", [1, 30])
@pytest.mark.parametrize("lacks", ["channel", "data"])
def test_users_without_a_channel_or_without_data_change_no_plan(lacks, count):
    for H, power, options, alone in solvable_slots(range(400)):
        users = H.shape[1]
        extra = H[:, np.arange(count) % users] * (0 if lacks == "channel" else 3j)
        theirs = {"backlog": (np.inf, 0.0)} if lacks == "data" else {}
        G, padded_options = with_more_users(H, options, extra, **theirs)
        padded = pyguss.select(G, power, **padded_options)
        assert_array_equal(padded.mask[:, :users], alone.mask)
        assert_allclose(padded.rates[:, :users], alone.rates, rtol=1e-6, atol=1e-9)


def test_a_cell_that_nobody_hears_changes_no_plan():
    for H, power, options, alone in solvable_slots(range(400, 800)):
        users = H.shape[1]
        own, both = with_more_users(H, options, 0 * H[:, :1], serving=(0, 1))
        other = np.zeros_like(own)
        other[:, users] = H[:, 0]
        both["axes"] = options["axes"].replace("...", "cell")
        beside = pyguss.select(np.stack([own, other]), power, **both)
        assert_array_equal(beside.mask[0, :, :users], alone.mask)
        assert_allclose(beside.rates[0, :, :users], alone.rates, rtol=1e-6, atol=1e-9)


def test_a_user_leaves_a_subband_that_holds_its_mcs_down():
    """Pairing by correlation takes every subcarrier, so only link adaptation can leave one."""
    H, link = np.sqrt([1000, 1000, 1000, 0.2]).reshape(4, 1, 1), NRLink()
    slot = pyguss.select(H, 1.0, link=link, method="correlation", axes=AXES)
    on_all = 4 * link.efficiency[link.mcs(H[:, 0, 0] ** 2)]
    assert_allclose(slot.rates[:, 0], [link.efficiency[-1]] * 3 + [0])
    assert slot.rates.sum() > on_all


@pytest.mark.parametrize("link", [NRLink(), NRLink(3, ports=4, contiguous=True), NRLink(bundle=2)])
def test_rzf_with_a_link_is_never_below_zero_forcing_and_gains_at_a_low_snr(link):
    gains = []
    for seed in range(40):
        H = rayleigh(4, 4, seed=seed) + 0.2 * rayleigh(4, 4, 4, seed=seed + 100)
        options = {"link": link, "axes": AXES, "method": "correlation"}
        plain, ours = (pyguss.select(H, 8.0, precoding=p, **options) for p in ("zf", "rzf"))
        assert_keeps_the_rules(H, ours, 8.0, **options)
        gains.append(ours.sum_rate.sum() / plain.sum_rate.sum())
    assert min(gains) >= 1
    assert np.mean(gains) > 1.02
