import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyguss
from pyguss.channels import rayleigh
from support import assert_identical

SERVING = np.array([0, 0, 0, 0, 0, 0, 1, 1, 3])  # more users than antennas, and an empty cell
AXES = "cell subcarrier user rx tx"


def network(receivers=1, seed=0):
    gains = np.where(np.arange(4)[:, None] == SERVING, 1.0, 0.25)
    return rayleigh(receivers, 4, (4, 3, 9), seed=seed) * gains[:, None, :, None, None]


def true_sinr(H, selection):
    """From y = H x + n alone."""
    sinr = np.zeros(selection.users.shape)
    for cell, f, stream in zip(*np.nonzero(selection.users >= 0), strict=True):
        rows = selection.combiner[cell, f, stream] @ H[:, f, selection.users[cell, f, stream]]
        received = np.abs(np.einsum("cm,cmn->cn", rows, selection.precoder[:, f])) ** 2
        signal = received[cell, stream]
        sinr[cell, f, stream] = signal / (1 + received.sum() - signal)
    return sinr


@pytest.mark.parametrize("receivers", [1, 2])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "guss-fast", "subband": 2, "weights": np.arange(9)},
        {"max_rate": 1.5},
        {"min_rate": 1.5, "max_users": 2},
        {"precoding": "rzf", "required": [0, 6]},
        {"antenna_power": [1, 9, 9, 9], "max_scheduled": 2},
        {"method": "bd"},
        {"method": "bd", "precoding": "wmmse"},
        {"precoding": "wmmse", "max_rate": 1.5},
        {"precoding": "wmmse", "max_users": 2},
        {"method": "wmmse"},
        {"deadline": 0},
    ],
)
def test_rates_include_inter_cell_interference(options, receivers):
    H, power = network(receivers), np.array([[30.0], [10], [30], [20]])
    selection = pyguss.select(H, power, axes=AXES, serving=SERVING, **options)
    sinr = true_sinr(H, selection)
    assert_allclose(selection.sinr, sinr, rtol=1e-9)
    by_user = np.einsum("cfn,cfnk->cfk", np.log2(1 + sinr), selection.users[..., None] == range(9))
    assert_allclose(selection.rates, by_user, atol=1e-9)
    assert_allclose(pyguss.evaluate(H, selection), by_user, atol=1e-9)
    assert not (selection.mask & (np.arange(4)[:, None, None] != SERVING)).any()
    assert (selection.powers.sum(axis=-1) <= power * (1 + 1e-12)).all()
    rates = np.log2(1 + sinr[selection.users >= 0])
    assert options.get("min_rate", 0) - 1e-9 <= rates.min()
    assert rates.max() <= options.get("max_rate", 99) + 1e-9
    assert_identical(pickle.loads(pickle.dumps(selection)), selection)


def test_caps_are_met_where_interference_far_outweighs_noise():
    # Two cells that hear each other as loudly as themselves: a common share s gives the SINR
    # s P / (1 + s P), so a cap of c needs s P = c / (1 - c).
    H, cap = np.ones((2, 2, 1)), 0.9999
    options = {"axes": "cell user tx", "serving": [0, 1], "max_rate": np.log2(1 + cap)}
    selection = pyguss.select(H, 1e9, **options)
    assert_allclose(pyguss.evaluate(H, selection), np.eye(2) * np.log2(1 + cap), rtol=1e-11)
    assert_allclose(selection.powers, np.eye(2) * cap / (1 - cap), rtol=1e-6)


def test_transport_blocks_are_decodable_under_inter_cell_interference():
    H = network(2)
    selection = pyguss.select(H, 30.0, axes=AXES, serving=SERVING, link=pyguss.NRLink())
    assert selection.sum_rate.sum() > 0
    assert_array_equal(pyguss.evaluate(H, selection), selection.rates)
    assert_allclose(selection.sinr, true_sinr(H, selection), rtol=1e-9)


def test_the_strongest_cell_is_found_for_each_drop():
    drops = np.array([network(seed=1), network(seed=2)[::-1]])
    together = pyguss.select(drops, 30.0, axes=f"batch {AXES}", serving="strongest")
    for H, selection, serving in zip(drops, together, (SERVING, 3 - SERVING), strict=True):
        assert_allclose(selection.rates, pyguss.select(H, 30.0, axes=AXES, serving=serving).rates)
        assert_allclose(pyguss.evaluate(H, selection, axes=AXES), selection.rates)
    with pytest.raises(ValueError, match="evaluate the whole"):
        pyguss.evaluate(drops[0, 0], together[0, 0])


def test_several_transmitters_without_serving_warn_once():
    H = network()
    with pytest.warns(UserWarning, match="serving"):
        alone = pyguss.select(H, 30.0, axes=AXES)
    assert_identical(alone, pyguss.select(H, 30.0, axes=AXES.replace("cell", "batch")))
    scheduler = pyguss.Scheduler(9, 30.0, axes=AXES.split())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(3):
            scheduler.step(H)
    assert len(caught) == 1


@pytest.mark.parametrize("options", [{}, {"policy": "round-robin"}, {"warm_start": True}])
def test_a_scheduler_averages_over_subcarriers_and_sums_over_cells(options):
    scheduler = pyguss.Scheduler(9, 30.0, axes=AXES, serving=SERVING, **options)
    rates = []
    for seed in range(12):
        backlog = np.full(9, 0.8) if seed % 2 else None
        selection = scheduler.step(network(seed=seed), noise=2.0, csi_error=1e-3, backlog=backlog)
        rates.append(selection.rates.sum(axis=0).mean(axis=0))
        assert backlog is None or (rates[-1] <= backlog + 1e-12).all()
        if backlog is None:  # three cells leak 30 * 1e-3 each
            assert_allclose(pyguss.evaluate(network(seed=seed), selection, 2.09), selection.rates)
        scheduler.report(selection.rates)
    assert_allclose(scheduler.throughput, np.mean(rates, axis=0))
    assert scheduler.throughput.min() > 0.3


def test_the_21_cell_drop_reaches_its_expected_rates(data_file):
    drop = np.load(data_file("umi_21cells.npz"))
    options = {name: drop[name] for name in ("power", "noise", "serving")}
    alone, coordinated = (
        pyguss.select(drop["H"], axes="user cell tx subcarrier", precoding=precoding, **options)
        for precoding in ("zf", "wmmse")
    )
    for selection in (alone, coordinated):
        assert_allclose(pyguss.evaluate(drop["H"], selection), selection.rates, atol=1e-9)
    assert alone.sum_rate.mean() >= 26.5
    assert coordinated.sum_rate.mean() >= 45.8
    options |= {"axes": "user cell tx subcarrier", "link": pyguss.NRLink(2)}
    sent = pyguss.select(drop["H"], precoding="wmmse", **options)
    assert_array_equal(pyguss.evaluate(drop["H"], sent), sent.rates)
    assert sent.sum_rate.mean() >= 32


def test_sionna_rt_arrays_with_six_axes_or_as_real_and_imaginary_parts_are_read():
    h = rayleigh(2, 3, (5, 1, 1, 4), seed=3)
    expected = pyguss.select(h[None], 9.0, axes="sionna")[0]
    for given in (h, (h.real, h.imag)):
        selection = pyguss.select(given, 9.0, axes="sionna")
        assert_identical(selection, expected)
        assert_allclose(pyguss.evaluate(given, selection), selection.rates)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"serving": SERVING, "axes": "batch subcarrier user rx tx"}, "named cell"),
        ({"serving": SERVING + 1}, r"serving\[8\] is 4"),
        ({"serving": SERVING[:4]}, "shape"),
        ({"serving": "nearest"}, "strongest"),
        ({"serving": SERVING, "required": range(6)}, "cell 0"),
    ],
)
def test_bad_serving_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        pyguss.select(network(), 1.0, **{"axes": AXES, **options})
