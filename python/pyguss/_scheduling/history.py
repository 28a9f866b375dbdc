"""What a scheduler remembers of its users."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyguss._types import Array, Booleans, Floats


def slot_mean(rates: Array, cells: int = 1) -> Floats:
    """(K,), from (..., K): the sum over so many cells, and the mean over all else."""
    if rates.ndim == 1:
        return rates
    rows = rates.reshape(-1, rates.shape[-1])
    mean: Floats = np.add.reduce(rows) / (len(rows) // cells)
    return mean


class Outlook:
    """The history as it stands before a slot. A policy updates what it keeps there."""

    __slots__ = (
        "average",
        "credit",
        "had_laggard",
        "history",
        "last_turn",
        "shortfall",
        "time_constant",
    )

    def __init__(self, history: History, time_constant: float, average: Floats) -> None:
        self.history = history
        self.time_constant = time_constant
        self.average = average
        self.shortfall = history.earlier_shortfall
        if self.shortfall is not None:
            missed = 0.0 if history.last_claim is None else history.last_claim - history.last_rates
            self.shortfall = self.shortfall + (missed - self.shortfall) / time_constant
        self.credit = None if history.credit is None else history.credit * (1 - 1 / time_constant)
        self.last_turn, self.had_laggard = history.last_turn, False


class History(NamedTuple):
    """Replaced whole, so that a step which raises leaves no trace.

    The last slot's rates are kept apart from the sums, so that a report can correct them. None
    stands for zeros.
    """

    slots: int
    earlier_total: Floats
    earlier_average: Floats
    last_rates: Floats
    last_mask: Array | None
    last_turn: Array  # round-robin: the slot in which each user last had its turn
    credit: Floats | None = None  # counts like the average, for slots that a user could not use
    earlier_shortfall: Floats | None = None  # the average of what was claimed but not delivered
    joined: Array | None = None  # the slot of each user's last reset
    last_claim: Floats | None = None  # where a report has replaced it in `last_rates`
    had_laggard: bool = False  # somebody stood far behind the others before the last slot

    @classmethod
    def empty(cls, users: int) -> History:
        zeros = np.zeros(users)
        return cls(0, zeros, zeros, zeros, None, zeros)

    def average(self, time_constant: float | Floats) -> Floats:
        return self.earlier_average + (self.last_rates - self.earlier_average) / time_constant

    def throughput(self) -> Floats:
        slots = self.slots if self.joined is None else self.slots - self.joined
        mean: Floats = (self.earlier_total + self.last_rates) / np.maximum(slots, 1)
        return mean

    def claimed(self) -> Floats:
        return self.last_rates if self.last_claim is None else self.last_claim

    def after(self, rates: Floats, mask: Array | None, outlook: Outlook) -> History:
        fields = (
            self.slots + 1,
            self.earlier_total + self.last_rates,
            outlook.average,
            rates,
            mask,
            outlook.last_turn,
            outlook.credit,
            outlook.shortfall,
            self.joined,
            None,
            outlook.had_laggard,
        )
        return tuple.__new__(History, fields)  # in a third of the usual time

    def reported(self, delivered: Floats) -> History:
        if self.joined is not None:
            delivered = np.where(self.joined < self.slots, delivered, 0.0)
        known = self.earlier_shortfall
        return self._replace(
            last_rates=delivered,
            last_claim=self.claimed(),
            earlier_shortfall=np.zeros(len(delivered)) if known is None else known,
        )

    def without(self, users: Booleans, time_constant: float) -> History:
        """Newcomers in these places stand as a typical user does, and last in turn."""

        def replaced(values: Array | None, new: float = 0.0) -> Floats:
            return np.where(users, new, 0.0 if values is None else values)

        others = self.average(time_constant)[~users]
        shortfall, claim = self.earlier_shortfall, self.last_claim
        return History(
            self.slots,
            replaced(self.earlier_total),
            replaced(self.earlier_average),
            replaced(self.last_rates),
            None if self.last_mask is None else self.last_mask & ~users,
            replaced(self.last_turn, self.slots),
            replaced(self.credit, typical(others)),
            None if shortfall is None else replaced(shortfall),
            replaced(self.joined, self.slots),
            None if claim is None else replaced(claim),
            self.had_laggard,
        )


def typical(averages: Floats) -> float:
    served = np.sort(averages[averages > 0])
    return float(served[len(served) // 2]) if len(served) else 0.0
