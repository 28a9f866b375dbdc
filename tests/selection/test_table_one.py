"""Table I of the paper, whose users 1, 2, 3 are our 0, 1, 2."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyguss
from support import TABLE_ONE


@pytest.mark.parametrize("select", [pyguss.select, pyguss.reference.select])
@pytest.mark.parametrize(
    ("snr_db", "zfs", "guss", "best"),
    [
        (0.0, [1], [1], [0, 2]),
        (10.47, [1], [1], [0, 2]),
        (10.49, [0, 1], [0, 2], [0, 2]),
        (27.12, [0, 1], [0, 2], [0, 2]),
        (27.14, [0, 1, 2], [0, 2], [0, 2]),
        (34.84, [0, 1, 2], [0, 2], [0, 2]),
        (34.86, [0, 1, 2], [0, 1, 2], [0, 1, 2]),
    ],
)
def test_the_sets_match_table_one_on_either_side_of_each_threshold(select, snr_db, zfs, guss, best):
    for method, users in [("zfs", zfs), ("guss", guss), ("exhaustive", best), ("tabu", best)]:
        assert select(TABLE_ONE, snr_db=snr_db, method=method).users.tolist() == users


def test_the_powers_of_the_redundant_user_example():
    powers = pyguss.select(TABLE_ONE, snr_db=27.14, method="zfs").powers
    assert_allclose(10 * np.log10(powers), [22.42, 22.26, 22.42], atol=0.005)


def test_guss_improves_on_zfs_by_one_swap_or_one_delete():
    assert pyguss.select(TABLE_ONE, snr_db=20).stats[:3] == (2, 0, 1)
    assert pyguss.select(TABLE_ONE, snr_db=30).stats[:3] == (3, 1, 0)


def test_tabu_finds_the_best_set_at_every_snr():
    snr_db = np.arange(0, 40.01, 0.1)
    H = np.broadcast_to(TABLE_ONE, (len(snr_db), 3, 3))
    mask = pyguss.select(H, snr_db=snr_db, method="tabu").mask
    assert mask[:, [0, 2]].all()
    assert (mask[:, 1] == (snr_db > 34.85)).all()
