"""Users with several antennas: eigenmode streams and block diagonalisation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyguss
from pyguss import reference
from pyguss.channels import rayleigh
from support import UMI, assert_delivers, assert_same_choice

AXES = "subcarrier user rx tx"


def channels(users, rx, antennas, subcarriers, seed):
    return rayleigh(rx, antennas, (subcarriers, users), seed=seed)


def assert_no_leakage(H, selection):
    combined = np.einsum("sn,snm->sm", selection.combiner, H[selection.users])
    effective = combined @ selection.precoder
    assert_allclose(effective, np.diag(np.diag(effective)), atol=1e-10 * np.abs(effective).max())
    for user in set(selection.users):  # so the streams' noises are white
        own = selection.combiner[selection.users == user]
        assert_allclose(own @ own.conj().T, np.eye(len(own)), atol=1e-12)


@pytest.mark.parametrize("method", ["guss", "bd"])
@pytest.mark.parametrize("shape", [(5, 2, 6), (3, 4, 8), (2, 8, 3), (1, 3, 3)])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"max_streams_per_user": 1},
        {"max_streams_per_user": 2, "max_users": 3, "eligible": [0]},
        {"subband": 2, "weights": "random", "noise": "random"},
    ],
)
def test_multi_antenna_results_match_the_reference_and_the_signal_model(method, shape, options):
    H = channels(*shape, 5, seed=1)
    rng = np.random.default_rng(2)
    options = {k: rng.uniform(0.3, 3, shape[0]) if v == "random" else v for k, v in options.items()}
    ours = pyguss.select(H, 40.0, axes=AXES, method=method, **options)
    assert_same_choice(ours, reference.select(H, 40.0, rx=True, method=method, **options))
    assert_allclose(pyguss.evaluate(H, ours), ours.rates, atol=1e-9)
    for channel, item in zip(H, ours, strict=True):
        assert_delivers(channel, item, 40.0, options.get("noise", 1.0))
        assert_no_leakage(channel, item)
        assert np.bincount(item.users).max() <= options.get("max_streams_per_user", shape[1])
        assert len(item.users) <= options.get("max_users", shape[2])


@pytest.mark.parametrize("method", ["guss", "bd"])
def test_one_user_gets_its_mimo_capacity(method):
    H = channels(1, 3, 4, 1, seed=3)
    costs = np.linalg.svd(H[0, 0])[1] ** -2
    capacity = np.log2((100 + costs.sum()) / 3 / costs).sum()
    assert_allclose(pyguss.select(H, 100.0, axes=AXES, method=method).sum_rate, capacity)


def test_bd_nulls_every_antenna_of_the_other_users():
    H = channels(6, 2, 8, 1, seed=4)[0]
    selection = pyguss.select(H, 100.0, axes="user rx tx", method="bd")
    assert selection.mask.sum() > 1
    for user in np.flatnonzero(selection.mask):
        assert_allclose(H[user] @ selection.precoder[:, selection.users != user], 0, atol=1e-10)


@pytest.mark.parametrize("method", ["guss", "bd"])
@pytest.mark.parametrize("snr_db", [-100, 20, 100])
def test_a_user_gets_no_more_streams_than_its_channel_has_rank(method, snr_db):
    H = channels(5, 3, 8, 1, seed=5)[0]
    H[0, 1:], H[1], H[2, 2], H[3] = H[0, 0], 0, 0, H[4]
    selection = pyguss.select(H, snr_db=snr_db, axes="user rx tx", method=method)
    assert_delivers(H, selection, 10 ** (snr_db / 10))
    assert (np.bincount(selection.users, minlength=5) <= [1, 0, 2, 3, 3]).all()
    assert len(selection.users) == 6 or snr_db < 100


def test_constraints_apply_to_streams():
    H = channels(5, 2, 4, 4, seed=6)
    options = {"required": [3], "start": [0], "min_rate": 1.0, "max_rate": 3.0, "subband": 2}
    ours = pyguss.select(H, 40.0, axes=AXES, **options)
    assert_same_choice(ours, reference.select(H, 40.0, rx=True, **options))
    assert (ours.rates[:, 3] >= 1 - 1e-12).all()


def test_bad_multi_antenna_input():
    H = channels(3, 2, 4, 2, seed=7)
    H[1, 2, 1, 3] = np.inf
    with pytest.raises(ValueError, match=r"H\[1, 2, 1, 3\]"):
        pyguss.select(H, 1.0, axes=AXES)
    with pytest.raises(ValueError, match="9 receive antennas"):
        pyguss.select(np.ones((2, 9, 4)), 1.0, axes="user rx tx")


@pytest.mark.parametrize("options", [{}, {"method": "bd"}, {"policy": "round-robin"}])
def test_a_scheduler_serves_every_multi_antenna_user(options):
    scheduler = pyguss.Scheduler(6, 30.0, axes=AXES, subband=2, **options)
    backlog = None if options.get("method") else np.full(6, 3.0)
    for seed in range(12):
        selection = scheduler.step(channels(6, 2, 4, 3, seed), backlog=backlog)
        assert backlog is None or selection.rates.mean(axis=0).max() <= 3.0
    assert scheduler.throughput.min() > 0.2


def test_two_antennas_beat_one_on_the_umi_channel(data_file):
    H = np.load(data_file("umi_16users_2rx_16ant.npy"))
    both = pyguss.select(H, axes="sionna", **UMI)
    first = pyguss.select(H[:, :, :1], axes="sionna", **UMI)
    assert (both.sum_rate > first.sum_rate).all()
    for f in range(H.shape[-1]):
        assert_delivers(H[0, :, :, 0, :, 0, f], both[0, 0, 0, f], UMI["power"], UMI["noise"])
