import numpy as np
import pytest

import pyguss
from pyguss.channels import rayleigh
from support import assert_same_choice


def test_leakage_from_csi_error_counts_as_noise():
    H, variance = rayleigh(8, 4, 6, seed=1), np.linspace(0, 0.1, 8)
    power = np.logspace(0, 3, 6)
    ours = pyguss.select(H, power, noise=0.5, csi_error=variance)
    assert_same_choice(ours, pyguss.select(H, power, noise=0.5 + variance * power[:, None]))
    assert_same_choice(ours, pyguss.reference.select(H, power, noise=0.5, csi_error=variance))


@pytest.mark.parametrize("variance", [0.01, 0.1])
def test_csi_error_raises_and_predicts_the_rate_on_the_true_channel(variance):
    estimate = rayleigh(15, 10, 500, seed=2)
    true = estimate + np.sqrt(variance) * rayleigh(15, 10, 500, seed=3)
    aware = pyguss.select(estimate, snr_db=30, csi_error=variance)
    trusting = pyguss.select(estimate, snr_db=30)
    delivered = pyguss.evaluate(true, aware).sum()
    assert delivered > 1.01 * pyguss.evaluate(true, trusting).sum()
    # By Jensen's inequality, the rate at the mean leakage is below the mean rate, by at most
    # Euler's constant in nats for each stream, which is what one interferer gives.
    most = np.euler_gamma / np.log(2) * aware.mask.sum()
    assert delivered - most < aware.sum_rate.sum() < delivered
