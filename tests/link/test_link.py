"""Link adaptation: MCS tables, one MCS and rank per user, users per slot, and the outer loop."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

import pyguss
from pyguss import NRLink, Scheduler
from pyguss.channels import correlated, rayleigh
from support import UMI, assert_identical, beside_an_unheard_cell

LINK = NRLink()
AXES = "... subcarrier user tx"
CUMAC = [
    -4.57, -3.02, -0.6, 1.26, 2.87, 4.89, 5.9, 6.67, 7.72, 8.41, 9.36, 10.56, 11.65, 12.64,
    13.23, 14.25, 15.23, 16.14, 16.72, 17.79, 19.19, 19.65, 20.95, 21.75, 22.6, 23.91, 24.38, 25.99,
]  # fmt: skip


def slot(users=12, antennas=6, size=5, seed=0):
    return rayleigh(users, antennas, size, seed=seed) * np.logspace(0, -1.5, users)[:, None]


def test_the_mcs_tables_match_the_standard():
    for table, size, lowest, highest in (
        (1, 29, 0.2344, 5.5547),
        (2, 28, 0.2344, 7.4063),
        (3, 29, 0.0586, 4.5234),
        (4, 27, 0.2344, 9.2578),
    ):
        efficiency = NRLink(table).efficiency
        assert_allclose(
            [len(efficiency), efficiency[0], efficiency[-1]], [size, lowest, highest], atol=1e-4
        )
        assert (np.diff(NRLink(table).thresholds_db) > 0).all()
    assert_allclose(NRLink(1).efficiency[16:18], [2.5703, 2.5664], atol=1e-4)
    assert_allclose(LINK.thresholds_db, CUMAC, atol=1.5)


@pytest.mark.slow
@pytest.mark.parametrize("bits", [2, 4, 6, 8, 10])
def test_mutual_information_matches_monte_carlo(bits):
    rng, side = np.random.default_rng(bits), 2 ** (bits // 2)
    levels = np.arange(1 - side, side, 2) / np.sqrt(2 * (side**2 - 1) / 3)
    labels = np.arange(side) ^ (np.arange(side) >> 1)
    lowest, step, curve = pyguss._core.mutual_information(bits)
    for snr in (0.3, 3.0, 40.0, 300.0):
        sent = rng.integers(0, side, 60_000)
        received = levels[sent] + rng.normal(size=len(sent)) * np.sqrt(0.5 / snr)
        fits = -snr * (received[:, None] - levels) ** 2
        lost = sum(
            logsumexp(fits, 1) - logsumexp(fits, 1, b=(labels[sent, None] ^ labels) >> at & 1 == 0)
            for at in range(bits // 2)
        )
        assert_allclose(
            np.interp(10 * np.log10(snr), lowest + step * np.arange(len(curve)), curve),
            bits - 2 * lost.mean() / np.log(2),
            atol=0.025,
        )


def test_the_mcs_is_the_highest_whose_threshold_the_effective_sinr_reaches():
    thresholds = 10 ** (np.array(LINK.thresholds_db)[:, None] / 10)
    assert_array_equal(LINK.mcs(thresholds * 1.0001), np.arange(28))
    assert_array_equal(LINK.mcs(thresholds * 0.9999), np.arange(28) - 1)
    assert LINK.mcs(1.0) < LINK.mcs([1.0, 1000.0]) < LINK.mcs(500.0)


@pytest.mark.parametrize("method", ["guss", "guss-fast", "zfs", "correlation", "sus"])
@pytest.mark.parametrize("link", [LINK, NRLink(1), NRLink(3), NRLink(4), NRLink(2, CUMAC)])
def test_beside_other_cells_each_user_gets_just_the_power_that_its_mcs_needs(method, link):
    for snr_db in (5, 25, 45):
        H, power = slot(seed=snr_db), 10 ** (snr_db / 10)
        G, cells = beside_an_unheard_cell(H, power, link=link, method=method)
        selection = cells[0]
        received = np.abs(np.take_along_axis(H, selection.users[..., None], 1) @ selection.precoder)
        sinr = np.diagonal(received, axis1=1, axis2=2) ** 2
        assert_allclose(selection.sinr, sinr, rtol=1e-8)
        assert sinr.max() < 1.001 * 10 ** (link.thresholds_db[-1] / 10)
        assert (selection.powers.sum(axis=1) <= power).all()
        assert_array_equal(selection.mcs >= 0, selection.mask)
        for user in np.flatnonzero(selection.mask.any(axis=0)):
            (mcs,) = set(selection.mcs[selection.mask[:, user], user])
            assert link.mcs(sinr[selection.users == user]) == mcs
            assert_array_equal(
                selection.rates[:, user], link.efficiency[mcs] * selection.mask[:, user]
            )
        assert_array_equal(pyguss.evaluate(G, cells), cells.rates)
        assert not pyguss.evaluate(G, cells, 1.001).any()


def test_the_unused_power_is_too_little_to_raise_any_mcs():
    steps = np.append(10 ** (np.diff(LINK.thresholds_db) / 10) - 1, np.inf)
    for H in slot(size=200):
        selection = beside_an_unheard_cell(H[None], 100.0, link=LINK)[1][0, 0]
        needed = steps[selection.mcs[selection.mask]] * selection.powers[selection.mask]
        assert needed.min() > 0.999 * (100 - selection.powers.sum())


@pytest.mark.parametrize("options", [{}, {"precoding": "rzf"}, {"link": NRLink(bundle=2)}])
def test_a_lone_cell_spends_its_spare_power_as_margin(options):
    H, options = slot()[:1].repeat(4, axis=0), {"link": LINK, **options}
    selection = pyguss.select(H, 1e6, axes=AXES, **options)
    assert_allclose(np.sum(np.abs(selection.precoder) ** 2, axis=(1, 2)), 1e6)
    assert_array_equal(pyguss.evaluate(0.9 * H, selection), selection.rates)
    received = (
        np.abs(np.take_along_axis(H, selection.users[..., None], 1) @ selection.precoder) ** 2
    )
    signal = np.diagonal(received, axis1=1, axis2=2)
    assert_allclose(selection.sinr, signal / (1 + received.sum(axis=2) - signal), rtol=1e-6)


def test_the_margin_stops_at_the_first_antenna_limit():
    limits = np.array([1e4, 2e5, 2e5, 2e5, 2e5, 2e5])
    selection = pyguss.select(slot(), 1e6, link=LINK, axes=AXES, antenna_power=limits)
    loads = np.sum(np.abs(selection.precoder) ** 2, axis=-1) / limits
    assert loads.max() <= 1
    assert_allclose(loads.max(axis=1), 1, rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"required": [5]}, {"max_scheduled": 3}, {"subband": 2}])
def test_each_user_has_one_rank(options):
    for seed in range(10):
        H = rayleigh(3, 8, (6, 6), seed=seed)
        selection = pyguss.select(H, 100.0, link=LINK, axes="subcarrier user rx tx", **options)
        ranks = (selection.users[..., None] == np.arange(6)).sum(axis=1)
        assert all(len(set(column) - {0}) <= 1 for column in ranks.T)
        assert_allclose(
            selection.rates, ranks * LINK.efficiency[selection.mcs] * (selection.mcs >= 0)
        )
        assert_array_equal(pyguss.evaluate(H, selection), selection.rates)
        assert selection.mask.any(axis=0).sum() <= options.get("max_scheduled", 6)
        assert "required" not in options or selection.mask[:, 5].all()


def test_link_adaptation_keeps_rate_and_antenna_limits():
    H, limits = slot(), np.array([0.1, 60, 60, 60, 60, 60])
    selection = pyguss.select(
        H, 300.0, link=LINK, axes=AXES, min_rate=1, max_rate=4, antenna_power=limits
    )
    assert 1 <= selection.rates[selection.mask].min() <= selection.rates.max() <= 4
    assert (np.sum(np.abs(selection.precoder) ** 2, axis=-1) <= limits).all()
    assert_array_equal(pyguss.evaluate(H, selection), selection.rates)
    with pytest.raises(ValueError, match="evaluate the whole"):
        pyguss.evaluate(H[0], selection[0])


def test_selecting_on_mcs_rates_beats_choosing_the_mcs_afterwards(umi_slot):
    def geometric_mean(link, **options):
        scheduler = Scheduler(64, **UMI, max_users=16, link=link, **options)
        for _ in range(400):
            selection = scheduler.step(umi_slot)
            if link is None:
                mcs = LINK.mcs((2**selection.rates - 1).T)
                scheduler.report(np.where(mcs >= 0, LINK.efficiency[mcs], 0))
        return np.exp(np.log(scheduler.throughput).mean())

    planned = geometric_mean(LINK, method="guss-fast", subband=17)
    assert planned > 1.05 * geometric_mean(None, method="guss-fast", subband=17)
    assert planned > 1.15 * geometric_mean(LINK, method="correlation")


@pytest.mark.parametrize("method", ["guss", "guss-fast", "tabu"])
def test_the_objective_grows_with_max_scheduled_from_one_set_to_no_limit(method):
    H = rayleigh(20, 4, (8, 9), seed=1)
    options = {"snr_db": 15, "axes": AXES, "method": method, "weights": np.linspace(1, 1.5, 20)}
    values = [pyguss.select(H, subband=9, **options).objective.sum(axis=1)]
    for most in (5, 8, 12, 19):
        selection = pyguss.select(H, max_scheduled=most, **options)
        assert (selection.mask.any(axis=1).sum(axis=1) <= most).all()
        assert_identical(
            pyguss.select(H[3], max_scheduled=most, threads=2, **options), selection[3]
        )
        values.append(selection.objective.sum(axis=1))
    assert (np.array(values) >= values[0] * (1 - 1e-12)).all()
    assert (np.diff(np.mean(values, axis=1)) > 0).all()
    assert values[-1].mean() > 0.98 * pyguss.select(H, **options).objective.sum(axis=1).mean()


@pytest.mark.parametrize("options", [{"method": "correlation"}, {"policy": "round-robin"}, {}])
@pytest.mark.parametrize("most", [0, 1, 3])
def test_max_scheduled_holds_in_a_scheduler(options, most):
    scheduler = Scheduler(12, 100.0, max_scheduled=most, **options)
    for seed in range(40):
        assert scheduler.step(slot(seed=seed)).mask.any(axis=0).sum() <= most
    assert scheduler.throughput.all() == (most > 0)


@pytest.mark.parametrize("age", [1, 4, 10])
def test_the_outer_loop_holds_the_bler_near_its_target(age, data_file):
    stored = np.load(data_file("umi_series.npz"))
    options = {"noise": float(stored["noise"]), "link": LINK, "methods": "guss-fast", "age": age}
    (run,) = pyguss.schedule(stored["H"], float(stored["power"]), **options).values()
    # A user at the highest MCS fails less than the target, as most do with fresh feedback.
    assert (0.07 if age > 1 else 0) < run.block_errors < 0.13


@pytest.mark.parametrize("target", [0.1, 0.3])
def test_the_outer_loop_nearly_matches_the_best_fixed_csi_error(target):
    loss = np.linspace(0, 20, 16)
    H = correlated(16, 8, 600, correlation=0.99, path_loss_db=loss, size=2, seed=2)
    options = {"snr_db": 35, "link": LINK, "methods": "guss-fast", "age": 4, "bler_target": target}
    ours, *fixed = (
        pyguss.schedule(H, csi_error=share * 10 ** (-loss / 10), **options)["guss-fast"]
        for share in (0, 0.01, 0.03, 0.1)
    )
    assert abs(ours.block_errors - target) < 0.03
    assert ours.cell_throughput > 0.9 * max(run.cell_throughput for run in fixed)


def test_a_second_report_replaces_the_first_and_pickles_keep_the_outer_loop():
    once, twice = (Scheduler(12, 100.0, link=LINK) for _ in range(2))
    for seed in range(20):
        assert_identical(once.step(slot(seed=seed)), twice.step(slot(seed=seed)))
        acks = np.random.default_rng(seed).random(12) < 0.6
        once.report(acks=acks)
        twice.report(acks=~acks)
        twice.report(acks=acks)
        twice = pickle.loads(pickle.dumps(twice))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: NRLink(5), ValueError, "1, 2, 3 or 4"),
        (lambda: NRLink(ports=0), ValueError, "ports is 0"),
        (lambda: NRLink(ports=2.0), TypeError, "ports is 2.0"),
        (lambda: NRLink(contiguous="no"), TypeError, "contiguous is 'no'"),
        (lambda: NRLink(2, CUMAC[1:]), ValueError, "28"),
        (lambda: NRLink(2, CUMAC[::-1]), ValueError, r"thresholds_db\[1\]"),
        (lambda: NRLink(2, [np.nan] * 28), ValueError, "nan"),
        (lambda: pyguss.select(slot(), 1.0, link=2), TypeError, "NRLink"),
        (
            lambda: pyguss.select(slot(), 1.0, max_scheduled=1, required=[0, 1]),
            ValueError,
            "max_sch",
        ),
        (lambda: Scheduler(12, 1.0, bler_target=0), ValueError, "bler_target"),
    ],
)
def test_bad_link_arguments_are_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()
