"""Schedulers with queues, dead links, and users who come and go."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyguss
from pyguss import Scheduler
from pyguss.channels import correlated, rayleigh
from support import assert_identical

SLOTS = correlated(16, 4, 2600, seed=1)


def rate_in_sequence(H, backlog, **options):
    """The sum rate if subcarriers are planned one by one, each on the data that is left."""
    left = backlog * len(H)
    for channel in H:
        left = np.maximum(left - pyguss.select(channel, max_rate=left, **options).rates, 0)
    return backlog.sum() - left.sum() / len(H)


@pytest.mark.parametrize("method", ["guss", "guss-fast", "zfs", "correlation", "sus"])
def test_queues_that_fit_are_emptied(method):
    H = rayleigh(32, 8, 17, seed=2)
    one, three = (
        Scheduler(32, snr_db=20, method=method, policy="max-rate", threads=n).step(H, backlog=0.5)
        for n in (1, 3)
    )
    assert_identical(one, three)
    assert (one.rates.mean(axis=0) <= 0.5).all()
    assert_allclose(one.rates.mean(axis=0), 0.5)
    assert_allclose(pyguss.evaluate(H, one), one.rates, atol=1e-9)


@pytest.mark.parametrize("receivers", [1, 2, 4])
@pytest.mark.parametrize(("subcarriers", "subband"), [(1, 1), (17, 1), (17, 4), (17, 17)])
def test_a_backlog_caps_the_total_over_streams(receivers, subcarriers, subband):
    scheduler = Scheduler(8, snr_db=30, axes="subcarrier user rx tx", subband=subband)
    rates = scheduler.step(rayleigh(receivers, 8, (subcarriers, 8), seed=1), backlog=3).rates
    assert (rates.mean(axis=0) <= 3).all()
    assert_allclose(rates.mean(axis=0), 3, rtol=0.01)


def test_under_overload_a_slot_beats_planning_its_subcarriers_one_by_one():
    rng = np.random.default_rng(3)
    for _ in range(8):
        H = rayleigh(32, 8, 17, seed=rng) * np.logspace(0, -1, 32)[:, None]
        backlog = rng.exponential(1, 32)
        rates = Scheduler(32, snr_db=20).step(H, backlog=backlog).rates.mean(axis=0)
        assert (rates <= backlog).all()
        assert rates.sum() > rate_in_sequence(H, backlog, snr_db=20)


@pytest.mark.parametrize("link", [None, pyguss.NRLink()])
@pytest.mark.parametrize("policy", ["proportional-fair", "max-rate", "round-robin"])
def test_queues_stay_short_under_a_load_that_fits(policy, link):
    H = correlated(12, 4, 400, size=3, path_loss_db=np.linspace(0, 15, 12), seed=4)
    (run,) = pyguss.schedule(H, snr_db=25, policy=policy, link=link, load=0.4).values()
    assert_allclose(run.throughput, 0.4, atol=0.12)
    assert run.delay < 3


@pytest.mark.parametrize("options", [{}, {"policy": "alpha-fair", "alpha": 4}])
def test_a_dead_link_is_probed_and_comes_back(options):
    scheduler, delivered = Scheduler(16, snr_db=20, **options), []
    for slot, H in enumerate(SLOTS):
        rates = scheduler.step(H).rates * (np.arange(16) != 0 if 600 <= slot < 1800 else 1)
        scheduler.report(rates)
        delivered.append(rates)
    cell, first = np.sum(delivered, axis=1), np.array(delivered)[:, 0]
    assert cell[600:1800].reshape(-1, 200).mean(axis=1).min() > 0.85 * cell[200:600].mean()
    assert_allclose(first[2100:].mean(), cell[2100:].mean() / 16, rtol=0.2)


@pytest.mark.parametrize("absence", ["ineligible", "no queue", "no signal", "reset"])
def test_a_user_who_returns_does_not_take_the_whole_cell(absence):
    scheduler, rates = Scheduler(16, snr_db=20), []
    for slot, H in enumerate(SLOTS[:1530]):
        there = np.arange(16) != 0 if 300 <= slot < 1500 else np.full(16, True)
        if absence == "reset" and slot == 1500:
            scheduler.reset([0])
            assert scheduler.average[0] == scheduler.throughput[0] == 0
        if absence == "no queue":
            rates.append(scheduler.step(H, backlog=np.where(there, np.inf, 0)).rates)
        elif absence == "ineligible":
            rates.append(scheduler.step(H, eligible=there).rates)
        else:
            rates.append(scheduler.step(H * there[:, None]).rates)
    rates = np.array(rates)
    assert rates[1500:, 1:].sum(axis=1).mean() > 0.7 * rates[100:300, 1:].sum(axis=1).mean()
    assert rates[1500:, 0].any()
    if absence == "reset":
        assert_allclose(scheduler.throughput[0], rates[1500:, 0].mean())


@pytest.mark.parametrize("alpha", [0.5, 1, 15, 60])
def test_users_who_cannot_be_served_change_nothing(alpha):
    H = correlated(13, 4, 400, path_loss_db=np.linspace(0, 30, 13), seed=5)
    alone, barred, silent = (
        Scheduler(users, snr_db=25, policy="alpha-fair", alpha=alpha) for users in (12, 13, 13)
    )
    for channel in H:
        alone.step(channel[:12])
        barred.step(channel, eligible=range(12))
        silent.step(channel * (np.arange(13) < 12)[:, None])
    assert_allclose(barred.throughput[:12], alone.throughput, rtol=1e-6)
    assert_allclose(silent.throughput[:12], alone.throughput, rtol=0.05)


@pytest.mark.parametrize(
    ("H", "turns"),
    [
        (np.ones((10, 1)) * rayleigh(1, 4, seed=1), [60] * 10),
        (rayleigh(16, 8, seed=1) * (np.arange(16) < 8)[:, None], [300] * 8 + [0] * 8),
        (rayleigh(5, 4, seed=1), [240] * 5),
    ],
)
def test_round_robin_neither_starves_nor_idles(H, turns):
    scheduler = Scheduler(len(H), 10.0, policy="round-robin")
    assert_array_equal(np.sum([scheduler.step(H).mask for _ in range(600)], axis=0), turns)
