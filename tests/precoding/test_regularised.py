import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyguss
from pyguss.channels import rayleigh
from support import assert_delivers, assert_same_choice, degenerate_channels


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": np.linspace(0.5, 3, 7), "noise": np.linspace(2, 0.5, 7), "subband": 3},
        {"max_rate": 2.0},
        {"min_rate": 1.5, "max_rate": np.linspace(2, 4, 7), "required": [0]},
    ],
)
def test_rzf_matches_the_reference_and_is_never_below_zero_forcing(options):
    H, power = rayleigh(7, 5, 30, seed=1), np.logspace(0.5, 2.5, 30)
    plain = pyguss.select(H, power, axes="subcarrier user tx", **options)
    ours = pyguss.select(H, power, axes="subcarrier user tx", precoding="rzf", **options)
    assert_same_choice(ours, pyguss.reference.select(H, power, precoding="rzf", **options), 1e-8)
    assert_array_equal(ours.users, plain.users)
    assert (ours.objective >= plain.objective).all()
    assert (ours.objective > plain.objective).any()
    assert (ours.rates <= options.get("max_rate", np.inf)).all()
    assert (ours.rates >= ours.mask * options.get("min_rate", 0) - 1e-12).all()
    for channel, item, budget in zip(H, ours, power, strict=True):
        assert_delivers(channel, item, budget, options.get("noise", 1.0), spends_all=False)


def test_antenna_limits_hold_and_a_loss_falls_back_to_zero_forcing():
    H = rayleigh(8, 4, 200, seed=2)
    plain, ours = (pyguss.select(H, 8.0, antenna_power=2.0, precoding=p) for p in ("zf", "rzf"))
    assert np.sum(np.abs(ours.precoder) ** 2, axis=-1).max() <= 2.0
    same = ours.sum_rate == plain.sum_rate
    assert 0 < same.sum() < 200
    assert_array_equal(ours.precoder[same], plain.precoder[same])
    assert_allclose(pyguss.evaluate(H, ours), ours.rates, atol=1e-10)


@pytest.mark.parametrize("snr_db", [-np.inf, -100, 0, 60, 120])
def test_rzf_achieves_its_reported_rates_on_degenerate_channels(snr_db):
    H = np.array(list(degenerate_channels(6, 4, 3).values()))
    for channel, item in zip(H, pyguss.select(H, snr_db=snr_db, precoding="rzf"), strict=True):
        assert_delivers(channel, item, 10 ** (snr_db / 10), rtol=1e-8)
