"""The outer loop: its rules by hand, and long runs with links that fail."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyguss
from pyguss import NRLink, Scheduler
from pyguss.channels import correlated, rayleigh

LINK = NRLink()
LOUD = np.eye(2) * 1e6  # both users are served at any offset


def offsets(acks, delay=0, **options):
    """The first user's after each slot, for its acknowledgements as 0 and 1."""
    scheduler, history = Scheduler(2, 1.0, link=LINK, **options), []
    for slot in range(len(acks) + delay):
        scheduler.step(LOUD)
        if slot >= delay:
            scheduler.report(acks=[bool(acks[slot - delay]), True], slot=slot - delay)
            history.append(scheduler.offsets_db[0])
    return np.array(history)


def test_steps_start_large_and_balance_at_the_target():
    first = np.array([6 * 0.9, 6 * 0.9, -(10.8 - 4) / 10, 3 * 0.9, -3 * 0.1, -2 * 0.1])
    assert_allclose(offsets([0, 0, 1, 0, 1, 1]), np.cumsum(first))
    settled = offsets([1, 0] + [1] * 20 + [0, 1, 1, 1], bler_target=0.25)
    assert_allclose(np.diff(settled[-5:]), [0.375, -0.125, -0.125, -0.125])


def test_it_hastens_down_until_a_block_fails_again():
    moves = np.diff(offsets([0] + [1] * 10 + [0, 1], bler_target=0.01))
    assert_allclose(moves[0], -(5.94 - 4) / 10)
    assert_allclose(moves[5:10], -0.05 * np.arange(5, 10))
    assert_allclose(moves[10:], [0.5 * 0.99, -0.01 * 6 / 11])


def test_blocks_in_flight_do_not_add_up():
    assert_allclose(offsets([0] * 5, delay=4), 5.4)
    assert_allclose(offsets([1, 1, 0, 0, 0], delay=4)[2:], [0.225, 1.8, 2.25])


def test_a_rise_is_tested_from_below_the_usual_offset():
    history = offsets([1, 0] + [1] * 13 + [0] * 8 + [1, 1, 1])
    usual = np.mean(history[12:14])
    assert_allclose(history[23:], usual - 4 - 0.05 * np.arange(3))
    assert_allclose(np.diff(offsets([1, 0] + [1] * 13 + [0] * 8 + [1, 0])[-2:]), 0.45)


def test_offsets_are_bounded():
    assert offsets([0] * 20)[-1] == 100
    assert offsets([1] * 40)[-1] == -15


def test_steps_double_along_a_run_of_failures_near_the_usual_offset():
    moves = np.diff(offsets([1, 0] + [1] * 13 + [0] * 8))[-8:]
    assert_allclose(moves, 0.9 * np.array([0.5, 0.5, 1, 2, 2.8, 2.8, 0.5, 0.5]))


def test_an_offset_that_puts_a_user_out_of_reach_is_lowered():
    scheduler = Scheduler(1, 1.0, link=LINK)
    for _ in range(4):
        assert scheduler.step([[10 ** (13 / 20)]]).mask[0]
        scheduler.report(acks=[False])
    assert not scheduler.step(eligible=[]).mask.any()
    assert [scheduler.step().mask[0] for _ in range(5)] == [False] * 4 + [True]
    assert_allclose(scheduler.offsets_db, 13 - LINK.thresholds_db[0] - 12)


def test_that_reach_is_on_the_best_subcarrier_and_counts_other_cells():
    H = np.zeros((2, 2, 2, 1, 2))  # cell, subcarrier, user, rx, tx
    H[0, :, 0, 0] = [[5, 5], [1, 1]]
    H[1, :, 0, 0], H[1, :, 1, 0] = 1, [1e4, -1e4]
    options = {"noise": 0.5, "serving": [0, 1], "axes": "cell subcarrier user rx tx"}
    scheduler = Scheduler(2, 2.0, link=LINK, **options)
    for _ in range(3):
        scheduler.step(H)
        scheduler.report(acks=[False, True])
    assert_allclose(scheduler.offsets_db[0], 16.2)
    for _ in range(4):
        scheduler.step(weights=[0, 1])
    alone = 2 * 50 / (0.5 + 2 * 1)
    assert_allclose(scheduler.offsets_db[0], 10 * np.log10(alone) - LINK.thresholds_db[0] - 12)


def test_a_long_wait_takes_nothing_from_a_healthy_user():
    scheduler = Scheduler(2, 1.0, link=LINK, time_constant=5)
    scheduler.step(LOUD)
    scheduler.report(acks=[False, False])
    for _ in range(120):
        scheduler.step(weights=[1, 0])
    assert_allclose(scheduler.offsets_db, 5.4)


def test_more_interference_is_soon_allowed_for():
    H, scheduler, rates = correlated(8, 4, 400, seed=4), Scheduler(8, 100.0, link=LINK), []
    for slot, channel in enumerate(H):
        rates.append(pyguss.evaluate(channel, scheduler.step(channel), 1 + 9 * (slot >= 200)))
        scheduler.report(rates[-1])
    known = pyguss.select(H[260:], 100.0, noise=10, link=LINK).rates
    assert np.sum(rates[260:]) > 0.7 * known.sum()


def test_the_target_holds_where_interference_dwarfs_the_noise():
    H = correlated(8, 8, 500, correlation=0.97, seed=5)
    run = pyguss.schedule(H, snr_db=70, link=LINK, age=1, methods="guss-fast")["guss-fast"]
    assert 0.07 < run.block_errors < 0.13
    assert run.fairness > 0.9


def test_max_rate_gives_users_who_failed_at_first_another_chance():
    H = correlated(24, 4, 800, correlation=0.99, seed=1)
    fair, greedy = (
        pyguss.schedule(H, snr_db=20, link=LINK, age=1, policy=policy)["guss"]
        for policy in ("proportional-fair", "max-rate")
    )
    assert greedy.cell_throughput > 0.97 * fair.cell_throughput


def test_the_offset_acts_as_noise_and_on_the_channel_error():
    H, scheduler = rayleigh(1, 2, seed=1), Scheduler(1, 100.0, link=LINK, csi_error=0.02)
    scheduler.step(H)
    scheduler.report(acks=[False])
    expected = pyguss.select(H, 100.0, link=LINK, noise=3 * 10**0.54)
    assert_allclose(scheduler.step().powers, expected.powers)


def test_a_users_offset_is_its_own_and_ends_with_a_reset():
    scheduler, acks = Scheduler(2, 1.0, link=LINK), np.random.default_rng(1).random((80, 2)) < 0.8
    for both in acks:
        scheduler.step(LOUD)
        scheduler.report(acks=both)
    scheduler.reset([1])
    assert_array_equal(scheduler.offsets_db, [offsets(acks[:, 0])[-1], 0])
    scheduler.step()
    scheduler.report(acks=[True, False])
    assert_allclose(scheduler.offsets_db[1], 5.4)


def test_rates_teach_what_acks_do():
    H, by_rates, by_acks = (
        correlated(8, 4, 60, seed=2),
        *(Scheduler(8, 300.0, link=LINK) for _ in "ab"),
    )
    for known, true in itertools.pairwise(H):
        by_rates.report(pyguss.evaluate(true, by_rates.step(known)))
        by_acks.report(acks=pyguss.evaluate(true, by_acks.step(known)) > 0)
    assert_array_equal(by_rates.offsets_db, by_acks.offsets_db)
    assert_array_equal(by_rates.throughput, by_acks.throughput)
    assert by_rates.throughput.all()


def delivered(H, lost, **options):
    """(slots, K), with the blocks that `lost` marks never acknowledged."""
    scheduler, rates = Scheduler(H.shape[-2], link=LINK, method="guss-fast", **options), []
    for channel, gone in zip(H, lost, strict=True):
        arrived = pyguss.evaluate(channel, scheduler.step(channel)) * ~gone
        scheduler.report(arrived)
        rates.append(arrived)
    return np.array(rates)


@pytest.mark.parametrize("target", [0.1, 0.01])
@pytest.mark.parametrize("start", [0, 6, 200])
def test_an_outage_is_soon_forgotten(start, target):
    H, slots = correlated(8, 8, 500, correlation=0.95, seed=3), np.arange(500)[:, None]
    usual, ours = (
        delivered(H, (start <= slots) & (slots < start + length), snr_db=25, bler_target=target)
        for length in (0, 10)
    )
    after = slice(210, 310) if start else slice(300, 500)
    assert ours[after].sum() > 0.85 * usual[after].sum()


def test_a_user_who_never_acknowledges_costs_the_others_little():
    lost = np.broadcast_to(np.arange(4) == 0, (1200, 4))
    assert delivered(correlated(4, 4, 1200, seed=0), lost, snr_db=25).sum(axis=1).mean() > 14.5


def test_losses_that_no_offset_cures():
    H, lost = (
        correlated(8, 4, 900, correlation=0.95, seed=0),
        np.random.default_rng(0).random((900, 8)),
    )
    assert delivered(H, lost < 0.15, snr_db=20)[300:].sum(axis=1).mean() > 12.5


@pytest.mark.parametrize("ack_delay", [4, 8])
def test_late_acknowledgements(ack_delay, data_file):
    stored = np.load(data_file("umi_series.npz"))
    options = {"noise": float(stored["noise"]), "link": LINK, "methods": "guss-fast", "age": 4}
    prompt, late = (
        pyguss.schedule(stored["H"], float(stored["power"]), ack_delay=d, **options)["guss-fast"]
        for d in (0, ack_delay)
    )
    assert late.cell_throughput > 0.88 * prompt.cell_throughput
    assert 0.07 < late.block_errors < 0.13
