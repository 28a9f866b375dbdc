"""A scheduler with serving="strongest": when a user changes its cell."""

import numpy as np
import pytest

from pyguss import Scheduler
from pyguss.channels import rayleigh


def serving_cells(H):
    """One user's cell in each slot of H (slots, cells, 1, M)."""
    scheduler = Scheduler(1, snr_db=20, axes="cell user tx", serving="strongest")
    return np.array([scheduler.step(slot, required=[0]).mask.argmax() for slot in H])


@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.parametrize("fall_db", [20, 40, 100])
def test_a_user_whose_link_falls_is_handed_over_once_and_within_100_slots(fall_db, antennas):
    gain_db = np.zeros((400, 2, 1, 1))
    gain_db[:200, 0], gain_db[200:, 0] = fall_db - 10, -10
    cells = serving_cells(rayleigh(1, antennas, (400, 2), seed=0) * 10 ** (gain_db / 20))
    assert not cells[20:200].any()
    assert cells[300:].all()
    assert np.count_nonzero(np.diff(cells[20:])) == 1


@pytest.mark.parametrize("seed", range(3))
def test_fading_does_not_move_a_user_between_equal_cells(seed):
    cells = serving_cells(rayleigh(1, 1, (1000, 2), seed=seed))
    assert len(set(cells[50:])) == 1


def test_a_spell_without_any_channel_does_not_move_a_user():
    H = np.ones((60, 2, 1, 1)) * np.array([1, 2])[:, None, None]
    scheduler = Scheduler(1, snr_db=20, axes="cell user tx", serving="strongest")
    for slot in (H[0], *(0 * H)):
        scheduler.step(slot)
    assert scheduler.step(np.ones((2, 1, 1))).mask[1, 0]
