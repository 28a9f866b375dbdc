"""The outer loop: each rule on acknowledgements given by hand, and then closed loops."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyguss
from pyguss import OLLA, NRLink, Scheduler
from pyguss._cli.main import main
from pyguss.channels import correlated, rayleigh

LINK = NRLink()
ACQUIRED = [0, 1, 0]  # these acknowledgements end acquisition, at 5.4 - 0.6 + 0.45 dB
SETTLED = ACQUIRED + [1] * 16  # after these it cannot resume


def offsets(acks, delay=0, retransmitted=(), **options):
    """One user's offset after each report, for its acknowledgements as 0 and 1.

    Its channel follows its offset, so that it always gets an MCS in the middle of the table.
    """
    scheduler, history = Scheduler(1, 10.0, link=LINK, **options), []
    for slot in range(len(acks) + delay):
        assert scheduler.step([10 ** (scheduler.offsets_db / 20)]).mask.all()
        if (old := slot - delay) >= 0:
            scheduler.report(acks=[bool(acks[old])], slot=old, retransmitted=[old in retransmitted])
            history.append(scheduler.offsets_db[0])
    return np.array(history)


@pytest.mark.parametrize("delay", [0, 3])
def test_olla_is_the_textbook_loop(delay):
    acks = np.repeat([0, 1, 0, 1, 0], [30, 70, 2, 3, 1])
    expected = itertools.accumulate(
        acks, lambda offset, ack: np.clip(offset + (-0.2 if ack else 0.6), -2, 9), initial=0
    )
    found = offsets(acks, delay, olla=OLLA(0.8, (-2, 9)), bler_target=0.25)
    assert_allclose(found, list(expected)[1:], atol=1e-12)


def test_olla_has_no_anti_windup_and_starts_at_the_limit_nearest_to_0():
    scheduler = Scheduler(2, 1.0, link=LINK, olla=OLLA(limits_db=(-5, -1)))
    assert_array_equal(scheduler.offsets_db, -1)
    assert (scheduler.step(np.eye(2) * 1e3).mcs == 27).all()
    scheduler.report(acks=[True, True])
    scheduler = pickle.loads(pickle.dumps(scheduler))
    scheduler.reset([1])
    assert_allclose(scheduler.offsets_db, [-1.05, -1])


def test_schedule_and_the_command_line_take_olla(capsys):
    H = correlated(4, 2, 34, correlation=0.995, path_loss_db=np.linspace(0, 30, 4), size=4, seed=0)
    default, textbook = (
        pyguss.schedule(H, snr_db=30, link=LINK, age=4, olla=olla)["guss"].cell_throughput
        for olla in (None, OLLA(2, (-1, 3)))
    )
    flags = "--slots 30 --users 4 --antennas 2 --methods guss --link 2 --age 4"
    main(f"schedule {flags} --olla-step-db 2 --olla-limits-db -1 3".split())
    printed = capsys.readouterr().out.splitlines()[2].split()[1]
    assert printed == f"{textbook:.3f}" != f"{default:.3f}"


@pytest.mark.parametrize("target", [0.01, 0.25])
def test_steps_are_large_until_a_block_fails_after_a_decoded_one(target):
    up, down = 0.5 * (1 - target), -0.5 * target
    found = offsets([0, 0, 1, 1, 0, 0, 1], bler_target=target)
    assert_allclose(found, np.cumsum([5.4, 5.4, -0.6, -0.6, up, up, down]))


def test_large_steps_for_blocks_in_flight_do_not_add_up():
    assert_allclose(offsets([0] * 6, delay=4), [5.4] * 5 + [10.8])
    assert_allclose(offsets([1] * 6, delay=4), [-0.6] * 5 + [-1.2])


def test_offsets_are_bounded():
    assert offsets([0] * 20)[-1] == 100
    assert offsets([1] * 40)[-1] == -15


@pytest.mark.parametrize(
    ("options", "slot", "expected"),
    [
        ({}, {}, [-0.6, 0]),
        ({"link": NRLink(1)}, {}, [-0.6, 0]),
        ({"max_rate": 1.4766}, {}, [0, 0]),  # an efficiency as the standard prints it
        ({"max_rate": [[1.5, 9], [1.5, 9]]}, {}, [0, 0]),
        ({"max_rate": [7, 1]}, {}, [-0.6, 0]),
        ({}, {"backlog": [0.5, np.inf]}, [0, 0]),
        ({}, {"backlog": [6, 0.5]}, [-0.6, 0]),
    ],
)
def test_a_decoded_block_lowers_the_offset_only_if_a_higher_mcs_is_of_use(options, slot, expected):
    scheduler = Scheduler(2, 1.0, **{"link": LINK, **options})
    assert scheduler.step([np.diag([5, 1e3])] * 2, **slot).mask.any(axis=0).all()
    scheduler.report(acks=[True, True])
    assert_allclose(scheduler.offsets_db, expected)
    scheduler.step(**slot)
    scheduler.report(acks=[False, False])
    assert_allclose(scheduler.offsets_db, np.add(expected, 0.45))


@pytest.mark.parametrize(
    ("options", "slot", "expected"),
    [({}, {}, 5.4), ({"max_rate": 1}, {}, 0), ({}, {"backlog": 1}, 0)],
)
def test_a_raised_offset_is_held_at_the_top_of_the_table_and_else_returns_to_0(
    options, slot, expected
):
    scheduler = Scheduler(1, 1.0, link=LINK, **options)
    for ack in [False] + [True] * 20:
        scheduler.step([[1e3]], **slot)
        scheduler.report(acks=[ack])
    assert expected - 0.6 - 1e-9 < scheduler.offsets_db[0] < expected + 1e-9


def test_a_block_decoded_at_the_highest_mcs_ends_acquisition():
    scheduler = Scheduler(1, 1.0, link=LINK)
    for gain in (1e3, 3):
        scheduler.step([[gain]])
        scheduler.report(acks=[True])
    assert_allclose(scheduler.offsets_db, -0.05)


def test_a_strong_user_with_a_known_channel_loses_no_block():
    H = correlated(1, 4, 300, correlation=0.999, size=4, seed=0)
    run = pyguss.schedule(H, snr_db=60, link=LINK)["guss"]
    assert run.block_errors == 0
    assert_allclose(run.throughput, 8 * 948 / 1024)


@pytest.mark.parametrize(("target", "length"), [(0.1, 16), (0.01, 8)])
def test_an_outage_is_undone_and_a_shorter_run_of_failures_is_not(target, length):
    before, up, down = len(SETTLED), 0.5 * (1 - target), -0.5 * target
    found = offsets(SETTLED + [1] + [0] * length + [1, 0], bler_target=target)
    assert_allclose(found[-2:] - found[before], [down, down + 5.4])  # it acquires again
    found = offsets(SETTLED + [1] + [0] * (length - 1) + [1], bler_target=target)
    assert_allclose(found[-1] - found[before], (length - 1) * up + down)


@pytest.mark.parametrize(("between", "undone"), [(700, False), (900, True)])
def test_a_second_outage_is_undone_only_if_it_is_under_a_hundredth_of_the_blocks(between, undone):
    outage = [1] + [0] * 8 + [1]
    found = offsets(SETTLED + outage + [1, 0] + [1] * between + outage, bler_target=0.01)
    assert_allclose(found[-1] - found[-10], -0.005 + (0 if undone else 8 * 0.495))


def test_acquisition_resumes_if_a_lucky_block_ended_it():
    assert_allclose(np.diff(offsets([1, 0, 0, 0, 0, 0])), [0.45, 0.45, 0.45, 5.4, 5.4])


def test_failures_during_acquisition_are_no_outage():
    assert_allclose(offsets([0] * 17 + [1])[-1], 17 * 5.4 - 0.6)


@pytest.mark.parametrize(
    ("acks", "wait"), [([0] * 4, 100), (SETTLED + [0] * 34, 100), ([1] + [0, 0, 1] * 25, 1000)]
)
def test_an_offset_that_leaves_no_mcs_is_halved_after_a_wait(acks, wait):
    scheduler = Scheduler(1, 1.0, link=LINK)
    for ack in acks:
        scheduler.step([3 * 10 ** (scheduler.offsets_db / 20)])
        scheduler.report(acks=[bool(ack)])
    raised = scheduler.offsets_db
    assert not any(scheduler.step([[2.0]]).mask[0] for _ in range(wait + 1))
    assert_allclose(scheduler.offsets_db, raised / 2)
    assert scheduler.step().mask[0]


@pytest.mark.parametrize("spare_db", [-0.1, 0.1])
@pytest.mark.parametrize(("lowest_mcs", "csi_error"), [(0, 0), (5, 0), (0, 0.3)])
def test_what_counts_in_whether_an_mcs_is_left(spare_db, lowest_mcs, csi_error):
    options = {"noise": 0.5, "serving": [0, 1], "axes": "cell subcarrier user rx tx"}
    options |= {"min_rate": LINK.efficiency[lowest_mcs], "csi_error": csi_error}
    H = np.zeros((2, 2, 2, 1, 2))
    H[0, :, 0, 0], H[1, :, 0, 0], H[1, :, 1, 0] = 100, 1, [1e4, -1e4]
    scheduler = Scheduler(2, 2.0, link=LINK, **options)
    scheduler.step(H)
    scheduler.report(acks=[False, True])
    # The power is 2, the array gain is 2, and the other cell arrives with a gain of 1.
    sinr = 10 ** ((LINK.thresholds_db[lowest_mcs] + 5.4 + spare_db) / 10)
    H[0, :, 0, 0] = np.sqrt(sinr * (0.5 + 2 * csi_error + 2 * 1) / 4) * np.array([[1], [0.1]])
    for _ in range(101):
        scheduler.step(H, weights=[0, 1])
    assert_allclose(scheduler.offsets_db[0], 5.4 if spare_db > 0 else 2.7)


@pytest.mark.parametrize("gain", [0, np.nan, 1e6])
def test_a_user_who_waits_for_another_reason_keeps_its_offset(gain):
    scheduler = Scheduler(2, 1.0, link=LINK)
    scheduler.step(np.eye(2) * 1e6)
    scheduler.report(acks=[False, False])
    for _ in range(120):
        scheduler.step(np.diag([1e6, gain]), weights=[1, 0], eligible=[True, gain >= 0])
    assert_allclose(scheduler.offsets_db, 5.4)


@pytest.mark.parametrize("olla", [None, OLLA()])
def test_a_retransmission_does_not_move_the_offset(olla):
    found = offsets([0, 1, 0, 1, 1, 0], retransmitted=[1, 2, 4], olla=olla)
    assert_array_equal(found, offsets([0, 1, 0], olla=olla)[[0, 0, 0, 1, 1, 2]])


def test_a_retransmission_counts_in_the_throughput_and_a_second_report_can_unmark_it():
    scheduler = Scheduler(2, 1.0, link=LINK)
    rates = scheduler.step(5 * np.eye(2)).rates
    scheduler.report(rates * [1, 0], retransmitted=[0, 1])
    assert_array_equal([scheduler.throughput, scheduler.offsets_db], [rates * [1, 0], [0, 0]])
    scheduler.report(rates * [1, 0])
    assert_allclose(scheduler.offsets_db, [-0.6, 5.4])


def report_after_a_step(link, **report):
    scheduler = Scheduler(2, 1.0, link=link)
    scheduler.report(scheduler.step(np.eye(2)).rates, **report)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: OLLA(-1), ValueError, "step_db is -1"),
        (lambda: OLLA("big"), TypeError, "step_db is 'big'"),
        (lambda: OLLA(limits_db=3), ValueError, "limits_db is 3; it must be a pair"),
        (lambda: OLLA(limits_db=(3, 1)), ValueError, r"\(lowest, highest\)"),
        (lambda: OLLA(limits_db=(0, np.nan)), ValueError, r"limits_db\[1\] is nan"),
        (lambda: Scheduler(2, 1.0, link=LINK, olla=0.5), TypeError, "must be a pyguss.OLLA"),
        (lambda: Scheduler(2, 1.0, olla=OLLA()), ValueError, "olla needs a link"),
        (lambda: report_after_a_step(None, retransmitted=[0]), ValueError, "with a link"),
        (lambda: report_after_a_step(LINK, retransmitted=[True]), ValueError, "retransmitted has"),
        (lambda: report_after_a_step(LINK, retransmitted=[2]), ValueError, "a user from 0 to 1"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_more_interference_soon_raises_the_offsets():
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


def test_a_users_offset_depends_on_no_other_user_and_a_reset_clears_it():
    scheduler, acks = Scheduler(2, 20.0, link=LINK), np.random.default_rng(1).random((80, 2)) < 0.8
    for both in acks:
        scheduler.step(np.diag(10 ** (scheduler.offsets_db / 20)), required=[0, 1])
        scheduler.report(acks=both)
    scheduler.reset([1])
    assert_array_equal(scheduler.offsets_db, [offsets(acks[:, 0])[-1], 0])
    scheduler.step(np.eye(2), eligible=[1])
    scheduler.report(acks=[True, False])
    assert_allclose(scheduler.offsets_db[1], 5.4)


def test_reported_rates_move_the_offsets_as_acks_do():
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
def test_the_rate_recovers_soon_after_an_outage(start, target):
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


def test_an_upper_limit_keeps_the_rate_under_losses_that_no_offset_cures():
    H, lost = (
        correlated(8, 4, 900, correlation=0.95, seed=0),
        np.random.default_rng(0).random((900, 8)),
    )
    assert (
        delivered(H, lost < 0.15, snr_db=20, olla=OLLA(limits_db=(-15, 1)))[300:].sum(axis=1).mean()
        > 12.5
    )


def closed_loop(H, guarded, period=1, delay=3, combining=False, **options):
    """The cell's rate and the users' counts of first attempts and failures, in the second half.

    Each user is sounded every `period` slots, in turn. With `guarded`, the offsets come from the
    textbook loop below, in which a block decoded at the highest MCS does not lower them. With
    `combining`, a user's next block after a failure is a retransmission, and is decoded.
    """
    users, target = np.arange(H.shape[-2]), options.get("bler_target", 0.1)
    scheduler = Scheduler(len(users), **{"link": LINK, "method": "guss-fast", **options})
    offsets_db, pending, log = np.zeros(len(users)), np.zeros(len(users), int), []
    for slot in range(len(H)):
        sounded = np.maximum(slot - 1 - (slot - users * period // len(users)) % period, 0)
        plan = scheduler.step(H[sounded, :, users].swapaxes(0, 1), noise=10 ** (offsets_db / 10))
        rates, mcs = pyguss.evaluate(H[slot], plan, noise=1).mean(axis=0), plan.mcs.max(axis=0)
        again = (mcs >= 0) & (pending > 0)
        pending -= again
        log.append((rates, (mcs >= 0) & ~again, (mcs >= 0) & ~again & (rates == 0), mcs, again))
        if slot >= delay:
            _, sent, failed, mcs, again = log[slot - delay]
            pending += failed * combining
            if guarded:
                offsets_db += 0.5 * sent * np.where(failed, 1 - target, -target * (mcs < 27))
            else:
                scheduler.report(acks=~failed, slot=slot - delay, retransmitted=again)
    rates, sent, failed, *_ = np.sum(log[len(H) // 2 :], axis=0)
    return rates.sum(), sent, failed


def selective(seed):
    """8 users and 8 antennas on 8 subcarriers, with a correlation of 0.9 between neighbours."""
    H = correlated(8, 8, 1600, correlation=0.995, size=8, seed=seed)
    for subcarrier in range(1, 8):
        H[:, subcarrier] = 0.9 * H[:, subcarrier - 1] + 0.19**0.5 * H[:, subcarrier]
    return H


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "options",
    [
        {"period": 40, "snr_db": 25},
        {"period": 4, "snr_db": 25, "bler_target": 0.3},
        {"snr_db": 40, "link": NRLink(bundle=4)},
        {"snr_db": 45, "max_users": 1},  # mostly at the highest MCS
    ],
    ids=["staggered soundings", "target 0.3", "bundles", "highest MCS"],
)
def test_settled_it_matches_the_guarded_textbook_loop(options, seed):
    H = selective(seed)[:, : 8 if "link" in options else 2]
    (rate, sent, failed), (guarded, *_) = (closed_loop(H, g, **options) for g in (False, True))
    assert rate > 0.97 * guarded
    assert failed.sum() / sent.sum() < options.get("bler_target", 0.1) + 0.02


@pytest.mark.parametrize("seed", range(2))
def test_first_attempts_hold_the_target_when_retransmissions_are_marked(seed):
    H = correlated(8, 8, 1200, correlation=0.98, size=2, seed=seed)
    _, sent, failed = closed_loop(H, False, combining=True, snr_db=25, bler_target=0.3)
    assert_allclose(failed / sent, 0.3, atol=0.04)


@pytest.mark.parametrize("seed", range(3))
def test_the_first_slots_deliver_far_more_than_under_the_textbook_loop(seed):
    H = correlated(16, 8, 44, correlation=0.99, size=2, seed=seed)
    default, textbook = (
        pyguss.schedule(H, snr_db=30, link=LINK, age=4, warm_up=0, olla=olla)["guss"]
        for olla in (None, OLLA())
    )
    assert default.cell_throughput > 1.5 * textbook.cell_throughput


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


def test_on_a_fast_channel_the_default_loop_falls_back_on_one_layer_and_a_pickle_keeps_that():
    H = correlated(4, 2, 1000, correlation=0.9, size=4, seed=0)
    options = {"snr_db": 34, "link": LINK, "age": 2}
    free, one = (pyguss.schedule(H, max_users=n, **options)["guss"] for n in (None, 1))
    assert free.cell_throughput > 0.9 * one.cell_throughput

    scheduler = Scheduler(4, snr_db=34, link=LINK)
    for known, true in zip(H[:300], H[2:], strict=False):
        scheduler.report(pyguss.evaluate(true, scheduler.step(known)))
    restored = pickle.loads(pickle.dumps(scheduler))
    for known in H[300:320]:
        assert_array_equal(restored.step(known).rates, scheduler.step(known).rates)


@pytest.mark.parametrize(("before", "after", "outage"), [(0.6, 0.999, 0), (0.8, 0.8, 300)])
def test_the_choice_between_one_layer_and_several_follows_the_channel(before, after, outage):
    """After a fast channel or an outage, the rate returns to that of a cell which had neither."""

    def settled_rate(H, lost):
        scheduler, rates = Scheduler(8, snr_db=25, link=LINK, method="guss-fast"), []
        for slot in range(len(H) - 1):
            rates.append(pyguss.evaluate(H[slot + 1], scheduler.step(H[slot])) * (slot not in lost))
            scheduler.report(rates[-1])
        return np.sum(rates[-1000:])

    first = correlated(8, 4, 600, correlation=before, size=2, seed=0)
    second = correlated(8, 4, 4000, correlation=after, size=2, seed=1)
    ours = settled_rate(np.concatenate([first, second]), range(600 - outage, 600))
    assert ours > 0.9 * settled_rate(second, ())
