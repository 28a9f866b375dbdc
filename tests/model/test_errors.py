import numpy as np
import pytest

import pyguss
from pyguss.channels import rayleigh
from support import METHODS

H = rayleigh(5, 3, 2, seed=1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"power": None}, TypeError, "exactly one of power and snr_db"),
        ({"snr_db": 3}, TypeError, "found both"),
        ({"power": -1}, ValueError, "power is -1.0; it must be finite and at least 0"),
        ({"power": [1, np.nan]}, ValueError, r"power\[1\] is nan"),
        ({"power": np.inf}, ValueError, "power is inf"),
        ({"power": 10**400}, ValueError, "power is inf"),
        ({"power": "3"}, TypeError, "power is '3'"),
        ({"power": 1j}, TypeError, "real number"),
        ({"power": True}, TypeError, "real number"),
        ({"power": [1, 2, 3]}, ValueError, r"power has shape \(3,\).*\(2,\)"),
        ({"power": None, "snr_db": 4000}, ValueError, "snr_db is 4000"),
        ({"power": 1e200}, ValueError, "above 1000 dB"),
        ({"noise": 0}, ValueError, "noise is 0.0; it must be finite and above 0"),
        ({"noise": [1, 2]}, ValueError, "noise has shape"),
        ({"method": "best"}, ValueError, "method is 'best'.*'guss'"),
        ({"method": "given"}, ValueError, "method is 'given'"),
        ({"method": pyguss.Tabu}, TypeError, "method is"),
        ({"max_users": -1}, ValueError, "max_users is -1"),
        ({"max_users": 2.5}, TypeError, "max_users is 2.5"),
        ({"threads": 0}, ValueError, "threads is 0"),
        ({"threads": 1.0}, TypeError, "threads is 1.0"),
        ({"weights": [1, 1, -2, 1, 1]}, ValueError, r"weights\[2\] is -2"),
        ({"eligible": [1, 0, 1, 1, 0]}, ValueError, "repeats user 0.*mask"),
        ({"eligible": [True, False]}, ValueError, "needs 5 entries"),
        ({"required": [5]}, ValueError, r"required\[0\] is 5.*0 to 4"),
        ({"required": [-1]}, ValueError, r"required\[0\] is -1"),
        ({"start": [0.0, 1.0]}, TypeError, "start holds float64"),
        ({"min_rate": np.inf}, ValueError, "min_rate is inf"),
        ({"min_rate": 2, "max_rate": [3, 1, 3, 3, 3]}, ValueError, r"users \[1\].*above"),
        ({"axes": "user tx"}, ValueError, "does not fit axes"),
        ({"axes": "batch user antenna"}, ValueError, "unknown word 'antenna'"),
        ({"axes": "user user tx"}, ValueError, "twice"),
        ({"axes": "batch batch tx"}, ValueError, "both user and tx"),
        ({"axes": "sionna"}, ValueError, "batch user rx cell tx"),
        ({"axes": 3}, TypeError, "axes is 3"),
        ({"subband": 2}, ValueError, "no axis of H is named subcarrier"),
        ({"subband": 0}, ValueError, "subband is 0"),
        ({"max_streams_per_user": 0}, ValueError, "max_streams_per_user is 0"),
        ({"antenna_power": [1, -1, 1]}, ValueError, r"antenna_power\[1\] is -1"),
        ({"csi_error": -0.1}, ValueError, "csi_error is -0.1"),
        ({"precoding": "mmse"}, ValueError, "precoding is 'mmse'.*'rzf'"),
    ],
)
def test_bad_options_are_refused_by_name(options, error, message):
    with pytest.raises(error, match=message):
        pyguss.select(H, **{"power": 1.0, **options})


@pytest.mark.parametrize(
    ("channel", "error", "message"),
    [
        (np.ones(3), ValueError, r"shape \(3,\)"),
        (1.0, ValueError, r"shape \(\)"),
        (np.ones((3, 0)), ValueError, "0 transmit antennas"),
        ([[1, 2], [3]], ValueError, "rectangular"),
        (None, TypeError, "H is None"),
        ("h.npy", TypeError, "H is 'h.npy'"),
        (np.array([["a"]]), TypeError, "H is an array of"),
        (np.ma.masked_equal(np.eye(2), 0), ValueError, "masked"),
        (np.broadcast_to(1j, (1_000_001, 2)), ValueError, "1,000,000 users"),
        (np.broadcast_to(1j, (2, 4097)), ValueError, "4,096 antennas"),
        (np.broadcast_to(1j, (10**11, 4, 4)), MemoryError, "GB"),
        (np.broadcast_to(1.0, (10**11, 4, 4)), MemoryError, "converting H"),
    ],
)
def test_bad_channels_are_refused(channel, error, message):
    with pytest.raises(error, match=message):
        pyguss.select(channel, 1.0)


def test_a_workspace_that_cannot_fit_is_refused():
    huge = np.broadcast_to(1j, (1000, 1_000_000, 4096))
    with pytest.raises(MemoryError, match="GB is available"):
        pyguss.select(huge, 1.0, axes="subcarrier user tx", subband=1000, max_users=1)


@pytest.mark.parametrize("method", [*METHODS, "bd"])
@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf)])
@pytest.mark.parametrize("power", [0.0, 1.0])
def test_the_first_bad_entry_is_named(method, value, power):
    channels = rayleigh(5, 3, (4, 50), seed=2)
    channels[2, 7, 4, 1] = channels[3, 0, 0, 0] = value
    with pytest.raises(ValueError, match=r"H\[2, 7, 4, 1\] is .* must be finite"):
        pyguss.select(channels, power, method=method, threads=3, eligible=[0, 4])
    with pytest.raises(ValueError, match=r"H\[1, 4, 7, 2\]"):
        pyguss.select(channels.T, power, method=method, axes="tx user subcarrier batch")


@pytest.mark.parametrize(
    ("make", "error"),
    [
        (lambda: pyguss.SUS(alpha=0), ValueError),
        (lambda: pyguss.SUS(alpha="0.4"), TypeError),
        (lambda: pyguss.Correlation(threshold=1.5), ValueError),
        (lambda: pyguss.Tabu(moves=-1), ValueError),
        (lambda: pyguss.Tabu(seed=0.5), TypeError),
        (lambda: pyguss.Exhaustive(time_limit=np.nan), ValueError),
        (lambda: rayleigh(0, 3), ValueError),
        (lambda: rayleigh(3, 3, size=(2, -1)), ValueError),
        (lambda: rayleigh(3, 3, seed="a"), TypeError),
        (lambda: pyguss.UserSet(H, 1.0), ValueError),
        (lambda: pyguss.UserSet(H[0] * np.nan, 1.0), ValueError),
        (lambda: pyguss.sum_capacity(H * np.nan, 1.0), ValueError),
    ],
)
def test_bad_arguments_outside_select_are_refused(make, error):
    with pytest.raises(error, match=r"must be|takes one"):
        make()
