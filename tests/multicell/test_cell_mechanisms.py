"""Each mechanism of multi-cell scheduling, on a case whose answer is known."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyguss
from pyguss import NRLink, Scheduler, reference
from pyguss.channels import rayleigh
from support import assert_identical, beside_an_unheard_cell

LINK = NRLink()
CELLS = {"axes": "cell user tx", "serving": [0, 1]}
WIDEBAND = "cell subcarrier user tx"


def drop(seed, cells=3, subcarriers=4, users=12, antennas=4, leak=0.3):
    serving = np.arange(users) % cells
    gains = np.where(np.arange(cells)[:, None] == serving, 1.0, leak)
    return rayleigh(users, antennas, (cells, subcarriers), seed=seed) * gains[
        :, None, :, None
    ], serving


@pytest.mark.parametrize(
    "options", [{}, {"max_rate": 2.0}, {"weights": np.arange(12), "max_users": 2}]
)
@pytest.mark.parametrize("seed", range(3))
def test_multi_cell_rates_match_the_reference(options, seed):
    H, serving = drop(seed)
    noise = np.linspace(1, 2, 12)
    ours = pyguss.select(
        H, [[30], [10], [20]], noise=noise, axes=WIDEBAND, serving=serving, **options
    )
    for f in range(4):
        expected = reference.cells(H[:, f], [30, 10, 20], serving, noise=noise, **options)
        assert_allclose(ours.rates[:, f].sum(axis=0), expected.rates, atol=1e-8)


def test_min_rate_is_met_by_replanning_for_the_actual_interference():
    # Users 0 and 2 each hear 2 % of the other's stream. An SINR of 6 then takes 6 / (1 - 0.12) of
    # the budget of 10. Planning for the mean, or for what that plan causes, gives them too little.
    H = np.zeros((2, 4, 2))
    H[0, :2] = H[1, 2:] = np.diag([1, 10])
    H[0, 2, 0] = H[1, 0, 0] = 0.02**0.5
    options = {"axes": "cell user tx", "serving": [0, 0, 1, 1], "min_rate": np.log2([7, 1, 7, 1])}
    selection = pyguss.select(H, 10.0, required=[0, 2], **options)
    powers = selection.powers.sum(axis=0)
    assert (pyguss.evaluate(H, selection).sum(axis=0)[::2] >= np.log2(7)).all()
    assert_allclose(powers, [6 / 0.88, 10 - 6 / 0.88] * 2, rtol=0.01)
    H[0, 2, 0] = H[1, 0, 0] = 0.1**0.5  # it would take 15
    with pytest.raises(ValueError, match="miss their min_rate under the others' interference"):
        pyguss.select(H, 10.0, required=[0, 2], **options)


def test_a_queue_is_emptied_by_replanning_for_the_actual_interference():
    H = np.zeros((2, 4, 2))
    H[0, :2] = H[1, 2:] = np.diag([1, 10])
    H[0, 2, 0] = H[1, 0, 0] = 0.02**0.5
    backlog = np.log2([7, np.inf, 7, np.inf])
    options = {"axes": "cell user tx", "serving": [0, 0, 1, 1], "weights": [50, 1, 50, 1]}
    selection = pyguss.select(H, 10.0, backlog=backlog, **options)
    assert_allclose(selection.rates.sum(axis=0)[::2], np.log2(7), rtol=1e-9)


def test_dropping_one_of_two_colliding_streams_saves_the_other():
    # The first plan assumes interference spread evenly over the four antennas. That is a quarter
    # of what the beams cause, so it expects SINRs of 3.8.
    H = np.zeros((2, 2, 4))
    H[..., 0] = [[1, 1], [1, 1.01]]
    selection = pyguss.select(H, 100.0, min_rate=2, deadline=0, **CELLS)
    assert_allclose(selection.rates.sum(axis=0), [0, np.log2(1 + 100 * 1.01**2)])


def test_with_a_link_one_of_two_colliding_streams_is_dropped_to_save_the_other():
    selection = pyguss.select(np.ones((2, 2, 1)), 100.0, min_rate=1.1, link=LINK, **CELLS)
    assert selection.mask.sum() == 1
    assert selection.sum_rate.sum() > 1.1


def test_acks_of_transport_blocks_with_sinr_to_spare_do_not_lower_the_olla_offset():
    H = np.array([np.eye(2), np.eye(2)[::-1]]) * 10.0
    H[0, 1] = H[1, 0] = [0, 8]  # an interfering channel, but orthogonal to the beam
    scheduler = Scheduler(2, 1.0, link=LINK, **CELLS)
    for _ in range(50):
        assert scheduler.step(H, backlog=0.5).sinr.min() > 10
        scheduler.report(acks=[True, True])
    assert not scheduler.offsets_db.any()


@pytest.mark.parametrize("seed", range(4))
def test_a_subband_keeps_one_user_set_under_min_rate(seed):
    H, serving = drop(seed, subcarriers=6, leak=0.5)
    slot = pyguss.select(H, 100.0, axes=WIDEBAND, serving=serving, subband=3, min_rate=1.0)
    masks = slot.mask.reshape(3, 2, 3, 12)
    assert_array_equal(masks.any(axis=2), masks.all(axis=2))
    assert pyguss.evaluate(H, slot)[slot.mask].min() > 1 - 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_ports_contiguity_and_bundles_hold_with_several_cells(seed):
    H, serving = drop(seed, subcarriers=8, leak=0.5)
    H = np.repeat(H[:, ::2], 2, axis=1) + 0.05 * H
    link = NRLink(ports=3, contiguous=True, bundle=2)
    slot = pyguss.select(H, 100.0, axes=WIDEBAND, serving=serving, link=link, min_rate=0.5)
    assert_array_equal(pyguss.evaluate(H, slot), slot.rates)
    assert slot.rates[slot.mask].min() >= 0.5
    assert_array_equal(slot.precoder[:, ::2], slot.precoder[:, 1::2])
    assert (np.diff(slot.mask, axis=1, prepend=False, append=False).sum(axis=1) <= 2).all()
    for user in np.unique(slot.users[slot.users >= 0]):
        assert len(set(slot.ports[slot.users == user])) == 1


@pytest.mark.parametrize(("limit", "efficiency"), [("max_rate", 1.9141), ("backlog", 2.1602)])
def test_the_mcs_respects_max_rate_and_backlog_when_interference_is_overestimated(
    limit, efficiency
):
    H = np.array([np.eye(2), np.eye(2)[::-1]]) * 10.0
    H[0, 1] = H[1, 0] = [0, 2]  # an interfering channel, but orthogonal to the beam
    selection = pyguss.select(H, 1.0, link=LINK, deadline=0, **{limit: 2.0}, **CELLS)
    assert LINK.efficiency[LINK.mcs(selection.sinr[0])] > 3
    assert_allclose(selection.rates.sum(axis=0), efficiency, atol=1e-4)


@pytest.mark.parametrize("contiguous", [False, True])
def test_a_user_keeps_the_subcarriers_that_deliver_most(contiguous):
    H = np.zeros((2, 5, 2, 8))
    H[0, :, 0, 0], H[1, :, 1, 0] = 100, 1
    H[1, :, 0, 0] = [120, 0, 120, 0, 0]  # eight times what the first plan expects
    options = {"axes": WIDEBAND, "serving": [0, 1], "deadline": 0, "required": [1]}
    link = NRLink(contiguous=contiguous)
    slot = pyguss.select(H, 1.0, link=link, **options)
    expected_noise = 1 + H[1, :, :1, :1] ** 2 / 8
    sent = beside_an_unheard_cell(H[0, :, :1] / expected_noise**0.5, 1.0, link=link)[1][0]
    sinr = 1e4 * sent.powers[:, 0] / (1 + H[1, :, 0, 0] ** 2 * slot.powers[1, :, 1])
    subsets = [s for n in range(1, 6) for s in itertools.combinations(range(5), n)]
    subsets = [s for s in subsets if sinr[list(s)].all()]
    subsets = [s for s in subsets if not contiguous or s[-1] - s[0] < len(s)]
    best = max(len(s) * LINK.efficiency[LINK.mcs(sinr[list(s)])] for s in subsets)
    assert_allclose(slot.rates[0, :, 0].sum(), best)
    assert not slot.mask[0, 0, 0]


def test_the_olla_offset_applies_to_inter_cell_interference_too():
    H = np.array([[[100.0], [5]], [[5], [100]]])
    scheduler = Scheduler(2, 1.0, link=LINK, **CELLS)
    scheduler.step(H)
    scheduler.report(acks=[False, False])
    margins = 10 ** (scheduler.offsets_db / 10)
    slot = scheduler.step()
    powers = slot.powers.sum(axis=0)
    sinr = 1e4 * powers / (1 + 25 * powers[::-1]) / margins
    assert margins.min() > 2
    assert_array_equal(slot.mcs.max(axis=0), LINK.mcs(sinr[:, None]))


@pytest.mark.parametrize("link", [None, LINK])
def test_light_queues_empty_on_a_flat_channel(link):
    H, serving = drop(5, cells=7, subcarriers=1, users=21, leak=0.2)
    slot = pyguss.select(
        H.repeat(8, 1), 100.0, axes=WIDEBAND, serving=serving, link=link, backlog=0.3
    )
    assert (slot.rates.sum(axis=0).mean(axis=0) > 0.3 - 1e-9).all()


@pytest.mark.parametrize("precoding", ["zf", "wmmse"])
def test_the_first_zero_forcing_plan_is_finished_even_past_the_deadline(precoding):
    H, serving = drop(6)
    late = pyguss.select(H, 30.0, axes=WIDEBAND, serving=serving, precoding=precoding, deadline=0)
    own = serving == np.arange(3)[:, None, None]
    noise = 1 + 30 * (np.mean(np.abs(H) ** 2, axis=-1) * ~own).sum(axis=0)
    assert_array_equal(late.mask, pyguss.select(H, 30.0, noise=noise, eligible=own).mask)
    assert late.timed_out.all()
    alone = pyguss.select(H[0], 30.0, precoding="wmmse", deadline=0)
    assert_allclose(alone.rates, pyguss.select(H[0], 30.0).rates)


@pytest.mark.parametrize("precoding", ["zf", "wmmse"])
@pytest.mark.parametrize("options", [{}, {"link": LINK, "backlog": 1.0}, {"max_rate": 2}])
def test_threads_and_batches_change_nothing(options, precoding):
    drops = np.array([drop(seed, subcarriers=9)[0] for seed in (1, 2)])
    options = {**options, "power": 30.0, "serving": "strongest", "precoding": precoding}
    together = pyguss.select(drops, axes=f"batch {WIDEBAND}", threads=2, **options)
    for H, expected in zip(drops, together, strict=True):
        assert_identical(pyguss.select(H, axes=WIDEBAND, threads=3, **options), expected)


def test_a_step_without_a_channel_reuses_the_last_one_across_handovers():
    H, serving = drop(7)
    fed, kept = (Scheduler(12, 30.0, axes=WIDEBAND, serving=serving, link=LINK) for _ in range(2))
    for slot in range(6):
        handover = np.roll(serving, 1) if slot == 2 else 0 * serving if slot == 4 else None
        found = kept.step(None if slot else H, serving=handover)
        assert_identical(fed.step(H, serving=handover), found)
        cells = serving if handover is None else handover
        assert not (found.mask & (cells != np.arange(3)[:, None, None])).any()


def cells_of(scheduler, H):
    return scheduler.step(H, required=range(H.shape[1])).mask.argmax(axis=0)


def test_the_strongest_cell_ignores_fading_and_follows_a_move():
    gains = np.where(np.arange(6) % 2 == np.arange(2)[:, None], 1.0, 0.7)[..., None]
    scheduler = Scheduler(6, 10.0, axes="cell user tx", serving="strongest")
    series = rayleigh(6, 6, (400, 2), seed=8)
    still = np.array([cells_of(scheduler, H * gains) for H in series[:200]])
    assert (np.diff(np.abs(series * gains).sum(-1).argmax(1)[:200], axis=0) != 0).sum() > 100
    assert (np.diff(still, axis=0) != 0).sum() <= 3
    assert_array_equal(still[-1], np.arange(6) % 2)
    scheduler = pickle.loads(pickle.dumps(scheduler))
    scheduler.reset([0])
    moved = [cells_of(scheduler, H * gains[::-1] ** 4) for H in series[200:]]
    assert_array_equal(moved[0], [1, 1, 0, 1, 0, 1])
    assert_array_equal(moved[-1], 1 - np.arange(6) % 2)


def test_coordination_moves_power_away_from_a_capped_stream():
    H = rayleigh(6, 4, 40, seed=9) * np.array([4, 4, 1, 1, 1, 1])[:, None]
    capped = pyguss.select(H, 1.0, max_rate=1.0, precoding="wmmse")
    assert_allclose(pyguss.evaluate(H, capped), capped.rates, atol=1e-9)
    assert capped.rates.max() <= 1.0
    regularised = pyguss.select(H, 1.0, max_rate=1.0, precoding="rzf")
    assert capped.sum_rate.mean() > 1.02 * regularised.sum_rate.mean()


@pytest.mark.parametrize("receivers", [1, 2])
@pytest.mark.parametrize("options", [{}, {"max_rate": 2.0}, {"backlog": 2.0}])
def test_coordinated_beams_give_decodable_grants_and_beat_zero_forcing(options, receivers):
    H, serving = drop(10, users=12 * receivers, leak=0.5)
    H = H.reshape(3, 4, receivers, 12, 4).swapaxes(2, 3)
    options = {
        **options,
        "axes": "cell subcarrier user rx tx",
        "serving": serving[:12],
        "link": LINK,
    }
    alone, slot = (pyguss.select(H, 100.0, precoding=p, **options) for p in ("zf", "wmmse"))
    assert_array_equal(pyguss.evaluate(H, slot), slot.rates)
    for grant in slot.grants():
        ranks = (slot.users[grant.cell] == grant.user).sum(axis=-1)
        assert set(ranks) - {0} == {grant.rank}
        assert LINK.efficiency[grant.mcs] <= options.get("max_rate", 9)
    useful = [np.minimum(s.rates.sum(0).mean(0), options.get("backlog", 99)) for s in (alone, slot)]
    assert useful[1].sum() > useful[0].sum()


def test_coordination_beats_zero_forcing_with_aged_csi_and_late_acks():
    H, serving = drop(11, leak=0.5)
    series = H + 0.05 * rayleigh(12, 4, (160, 3, 4), seed=12)
    options = {
        "axes": f"batch {WIDEBAND}",
        "serving": serving,
        "link": LINK,
        "age": 1,
        "ack_delay": 4,
    }
    alone, together = (
        pyguss.schedule(series, 100.0, precoding=p, warm_up=80, **options)["guss"]
        for p in ("zf", "wmmse")
    )
    assert together.throughput.sum() > 1.15 * alone.throughput.sum()
    assert together.block_errors < 0.15


@pytest.mark.parametrize("rule", [{"ports": 4}, {"contiguous": True}, {"bundle": 2}])
def test_wmmse_precoding_refuses_ports_contiguity_and_bundles_by_name(rule):
    with pytest.raises(ValueError, match=f"cannot honour the link's {next(iter(rule))}"):
        pyguss.select(np.eye(2), 1.0, precoding="wmmse", link=NRLink(**rule))
