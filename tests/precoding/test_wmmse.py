import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyguss
from pyguss import reference
from pyguss.channels import rayleigh
from support import assert_delivers, assert_identical, degenerate_channels

WMMSE_VARIANTS = [{"method": "wmmse"}, {"precoding": "wmmse"}]


@pytest.mark.parametrize(
    "shape", [(1, 5, 1, 3), (1, 3, 2, 4), (1, 2, 1, 9), (3, 6, 1, 3), (2, 4, 2, 3)]
)
def test_plain_wmmse_matches_the_reference(shape):
    rng = np.random.default_rng(shape)
    H, users = rayleigh(*shape[2:], shape[:2], seed=rng), shape[1]
    options = {"noise": rng.uniform(1, 2, users), "weights": rng.uniform(1, 2, users)}
    options["serving"] = np.arange(users) % shape[0]
    ours = pyguss.select(H, 8.0, axes="cell user rx tx", method="wmmse", **options)
    assert_allclose(ours.rates.sum(axis=0), reference.wmmse(H, 8.0, **options).rates, atol=0.02)


def test_plain_wmmse_matches_a_published_mean():
    rates = pyguss.select(rayleigh(4, 4, 20_000, seed=1), snr_db=10, method="wmmse").sum_rate
    assert abs(rates.mean() - 9.88) < 0.06


@pytest.mark.parametrize(
    ("shape", "snr_db"), [((15, 1, 10), 0), ((15, 1, 10), 20), ((64, 1, 16), 0), ((8, 4, 16), 15)]
)
def test_wmmse_precoding_is_as_good_as_rzf_and_as_plain_wmmse(shape, snr_db):
    H = rayleigh(*shape[1:], (40, shape[0]), seed=2)
    ours, *others = (
        pyguss.select(H, snr_db=snr_db, axes="batch user rx tx", **options)
        for options in ({"precoding": "wmmse"}, {"precoding": "rzf"}, {"method": "wmmse"})
    )
    assert (ours.sum_rate >= others[0].sum_rate).all()
    assert ours.sum_rate.mean() > 0.997 * others[1].sum_rate.mean()
    assert ours.sinr[ours.users >= 0].min() > 1e-4
    assert_allclose(pyguss.evaluate(H, ours), ours.rates, atol=1e-9)


@pytest.mark.parametrize("options", WMMSE_VARIANTS)
@pytest.mark.parametrize("snr_db", [-300, -30, 10, 60, 110])
def test_wmmse_achieves_its_reported_rates_on_degenerate_channels(options, snr_db):
    power = 10 ** (snr_db / 10)
    for H in degenerate_channels(7, 4, 3).values():
        selection = pyguss.select(H, power, **options)
        assert_delivers(H, selection, power, rtol=1e-7)
        assert (selection.sum_rate > 0) == H.any()


@pytest.mark.parametrize("options", WMMSE_VARIANTS)
@pytest.mark.parametrize("snr_db", [90, 130, 180])
def test_rates_stay_exact_where_combiners_cancel_strong_interference(options, snr_db):
    H, power = rayleigh(3, 6, (30, 4), seed=5), 10 ** (snr_db / 10)
    selection = pyguss.select(H, power, axes="batch user rx tx", **options)
    for channel, one in zip(H, (selection[item] for item in range(30)), strict=True):
        assert_delivers(channel, one, power, rtol=1e-7)


@pytest.mark.parametrize("options", WMMSE_VARIANTS)
def test_wmmse_honours_limits_and_weights_on_any_number_of_threads(options):
    H = rayleigh(2, 6, (12, 8), seed=4).astype(np.complex64)
    H[:, 7] = np.nan
    options = {**options, "axes": "batch user rx tx", "weights": np.arange(8), "eligible": range(7)}
    options |= {"max_users": 3, "max_streams_per_user": 1, "csi_error": 0.01, "power": 10.0}
    selection = pyguss.select(H, threads=1, **options)
    assert_array_equal(selection.mask.sum(axis=1), (selection.users >= 0).sum(axis=1))
    assert selection.users.shape[1] == 3
    assert not selection.mask[:, [0, 7]].any()
    assert_allclose(selection.objective, selection.rates @ np.arange(8))
    assert_allclose(pyguss.evaluate(H, selection, 1.1), selection.rates, atol=1e-9)
    assert_identical(pyguss.select(H, threads=3, **options), selection)


@pytest.mark.parametrize("options", WMMSE_VARIANTS)
@pytest.mark.parametrize("shape", [(0, 3, 2), (2, 0, 2), (1, 1)])
def test_wmmse_gives_zero_rates_without_users_or_power(options, shape):
    assert not pyguss.select(np.ones(shape), 0.0, **options).rates.any()


@pytest.mark.parametrize("options", WMMSE_VARIANTS)
@pytest.mark.parametrize(
    "refused",
    [
        {"min_rate": 1},
        {"antenna_power": 1},
        {"required": [0]},
        {"max_scheduled": 2},
    ],
)
def test_wmmse_refuses_unsupported_options_by_name(options, refused):
    with pytest.raises(ValueError, match=f"'wmmse' cannot honour {next(iter(refused))}"):
        pyguss.select(np.eye(2), 1.0, **options, **refused)


@pytest.mark.parametrize("refused", [{"max_rate": 1}, {"backlog": 1}, {"link": pyguss.NRLink()}])
def test_plain_wmmse_refuses_max_rate_backlog_and_a_link(refused):
    with pytest.raises(ValueError, match=f"'wmmse' cannot honour {next(iter(refused))}"):
        pyguss.select(np.eye(2), 1.0, method="wmmse", **refused)


def test_sinr_and_the_dense_precoder_agree_with_the_rates_and_the_precoder():
    H = rayleigh(2, 4, (5, 3), seed=5)
    selection = pyguss.select(H, 30.0, axes="batch user rx tx")
    dense = selection.dense_precoder()
    assert dense.shape == (5, 4, 6)
    for columns, one in zip(dense, selection, strict=True):
        used = np.flatnonzero(columns.any(axis=0))
        assert_array_equal(used // 2, one.users)
        assert_array_equal(columns[:, used], one.precoder)
        assert_allclose(np.bincount(one.users, np.log2(1 + one.sinr), 3), one.rates)
    single = pyguss.select(H[0, :, 0], 30.0)
    assert_allclose(
        single.sinr, np.abs(np.diag(H[0, :, 0] @ single.dense_precoder()))[single.users] ** 2
    )
