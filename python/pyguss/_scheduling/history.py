"""What a scheduler knows of its users: a function of its slots and of the reports on them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pyguss._scheduling import guarantees
from pyguss._scheduling.feedback import OuterLoop
from pyguss._types import Array, Booleans, Floats


def slot_mean(rates: Array, cells: int = 1) -> Floats:
    """(K,), from (..., K): the sum over so many cells, and the mean over all else."""
    if rates.ndim == 1:
        return rates
    rows = rates.reshape(-1, rates.shape[-1])
    mean: Floats = np.add.reduce(rows) / (len(rows) // cells)
    return mean


def typical(rates: Floats) -> float:
    """The median of those above 0."""
    served = np.sort(rates[rates > 0])
    return float(served[len(served) // 2]) if len(served) else 0.0


class Aims(NamedTuple):
    """A scheduler's settings, as far as its history depends on them."""

    time_constant: float
    bler_target: float
    guaranteed_rate: Floats | None
    counts_waits: bool


class Record(NamedTuple):
    """One slot. Arrays are by user, and rates are without padding."""

    scheduled: Floats
    backlog: float | Floats | None = None
    absent: Booleans | None = None  # not eligible anywhere, or with an empty queue
    offsets_db: float | Floats = 0.0  # that it was planned with
    ceilings_db: Floats | None = None  # that those were lowered to
    # What has been reported since.
    delivered: Floats | None = None
    failed: Booleans | None = None
    reset: Booleans | None = None  # the users whose history ends with this slot
    spared: Booleans | None = None  # whose blocks had SINR to spare; see feedback


class History(NamedTuple):
    """Arrays are by user, and never changed in place. Averages forget with the time constant."""

    slots: int
    total: Floats  # delivered
    average: Floats  # delivered
    standing: Floats  # the average scheduled, which stands still while a user is absent
    waited: Floats  # the slots in which it was present and not served, since its last turn
    missed: Floats | None = None  # the average scheduled and not delivered; None before any report
    joined: Any = 0  # the slot of its last reset
    debts: Floats | None = None
    loop: OuterLoop | None = None  # from the first acknowledgement on

    @classmethod
    def empty(cls, users: int) -> History:
        zeros = np.zeros(users)
        return cls(0, zeros, zeros, zeros, zeros)

    def throughput(self) -> Floats:
        mean: Floats = self.total / np.maximum(self.slots - self.joined, 1)
        return mean

    def after(self, record: Record, aims: Aims) -> History:
        slots, total, before, standing, waited, missed, joined, debts, loop = self
        scheduled, backlog, absent, offsets_db, ceilings_db, delivered, failed, reset, spared = (
            record
        )
        memory = aims.time_constant
        if delivered is None:
            delivered = scheduled
        elif missed is None:
            missed = np.zeros(len(total))
        average = before + (delivered - before) / memory
        if standing is before and absent is None and missed is None:
            standing = average
        else:
            change = (scheduled - standing) / memory
            standing = standing + (change if absent is None else change * ~absent)
        if missed is not None:
            missed = missed + (scheduled - delivered - missed) / memory
        if (guaranteed := aims.guaranteed_rate) is not None:
            shortfall = guarantees.owed(guaranteed, backlog, absent) - delivered
            debts = np.zeros(len(total)) if debts is None else debts
            debts = guarantees.debts_after(debts, shortfall, guaranteed, slots - joined)
        if aims.counts_waits:
            passed_over = scheduled == 0 if absent is None else (scheduled == 0) & ~absent
            waited = (waited + passed_over) * (scheduled == 0)
        if loop is not None and ceilings_db is not None:
            loop = loop.at_most(ceilings_db)
        if failed is not None:
            loop = loop or OuterLoop.fresh(len(total))
            telling = scheduled > 0 if spared is None else (scheduled > 0) & (failed | ~spared)
            loop = loop.after(telling, failed, offsets_db, aims.bler_target)
        fields = (
            slots + 1,
            total + delivered,
            average,
            standing,
            waited,
            missed,
            joined,
            debts,
            loop,
        )
        history: History = tuple.__new__(History, fields)  # in a third of the usual time
        return history if reset is None else history.without(reset)

    def without(self, users: Booleans) -> History:
        """Newcomers in these places stand as a typical user does, and last in turn."""

        def cleared(values: Any, new: float = 0.0) -> Any:
            return None if values is None else np.where(users, new, values)

        return History(
            self.slots,
            cleared(self.total),
            cleared(self.average),
            cleared(self.standing, typical(self.standing[~users])),
            cleared(self.waited),
            cleared(self.missed),
            cleared(self.joined, self.slots),
            cleared(self.debts),
            self.loop and self.loop.without(users),
        )
