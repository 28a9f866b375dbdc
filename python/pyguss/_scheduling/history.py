"""What a scheduler remembers of its users."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyguss._solve.selection import Selection
from pyguss._types import Array, Floats


def slot_mean(rates: Array) -> Floats:
    """(K,), from (..., K)."""
    if rates.ndim == 1:
        return rates
    rows = rates.reshape(-1, rates.shape[-1])
    mean: Floats = np.add.reduce(rows) / len(rows)
    return mean


class History(NamedTuple):
    """Replaced whole, so that a step which raises leaves no trace.

    The last slot's rates are kept apart from the sums, so that a report can correct them.
    """

    slots: int
    earlier_total: Floats
    earlier_average: Floats
    last_rates: Floats
    last_mask: Array | None
    last_turn: Array  # round-robin: the slot in which each user last had its turn
    passed_over: Array  # round-robin: who keeps its place once, not having been served

    @classmethod
    def empty(cls, users: int) -> History:
        zeros = np.zeros(users)
        return cls(0, zeros, zeros, zeros, None, zeros, zeros > 0)

    def average(self, time_constant: float) -> Floats:
        return self.earlier_average + (self.last_rates - self.earlier_average) / time_constant

    def after(self, selection: Selection, average: Floats, keep_mask: bool) -> History:
        return History(
            self.slots + 1,
            self.earlier_total + self.last_rates,
            average,
            slot_mean(selection._solution.rates),
            selection.mask if keep_mask else None,
            self.last_turn,
            self.passed_over,
        )
