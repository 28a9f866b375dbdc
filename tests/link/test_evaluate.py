import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyguss
from pyguss.channels import rayleigh
from support import achieved_rates


def test_on_its_own_channel_a_selection_gets_its_rates():
    H = rayleigh(4, 4, (3, 2), seed=1)
    noise = np.random.default_rng(2).uniform(0.1, 2, (3, 2, 4))
    selection = pyguss.select(H, snr_db=[-5, 20], noise=noise, axes="batch batch tx user")
    assert_allclose(pyguss.evaluate(H, selection), selection.rates, atol=1e-12)
    assert_allclose(pyguss.evaluate(H[1, 1].T, selection[1, 1]), selection.rates[1, 1], atol=1e-12)


def test_on_other_channels_interference_counts():
    H = pyguss.channels.correlated(7, 4, 5, correlation=0.95, seed=3)
    selection = pyguss.select(H[0], 100.0)
    rates = pyguss.evaluate(H, selection, noise=0.5)
    assert_allclose(rates, [achieved_rates(aged, selection, 0.5) for aged in H], atol=1e-12)
    assert rates[4].sum() < 0.8 * rates[0].sum()


def test_empty_selections_evaluate_to_zero_rates():
    H = rayleigh(3, 2, 2, seed=4)
    assert pyguss.evaluate(H, pyguss.select(H, 0.0)).tolist() == [[0, 0, 0]] * 2
    assert pyguss.evaluate(H[:0], pyguss.select(H[:0], 1.0)).shape == (0, 3)


def test_a_channel_that_does_not_match_the_selection_is_refused():
    H = rayleigh(5, 3, 2, seed=5)
    selection = pyguss.select(H, 1.0)
    for other in (H[:, :4], H[..., :2], rayleigh(5, 3, 3)):
        with pytest.raises(ValueError, match="the selection needs"):
            pyguss.evaluate(other, selection)
    with pytest.raises(ValueError, match=r"H\[0, 0, 0\]"):
        pyguss.evaluate(H * np.nan, selection)
    with pytest.raises(TypeError, match="must be a Selection"):
        pyguss.evaluate(selection, H)
