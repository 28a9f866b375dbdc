"""A scheduler's last slots, which reports can still correct."""

from collections import deque
from collections.abc import Iterable

from pyguss._scheduling.history import Aims, History, Record

KEPT_SLOTS = 100


class Ledger:
    """The history is played again from the first corrected slot.

    So it never depends on when a report came, in what order, or on one that was replaced.
    """

    def __init__(self, aims: Aims, start: History, records: Iterable[Record] = ()) -> None:
        self.aims = aims
        self.records = deque(records, KEPT_SLOTS)
        # Before each record, and after the last. Those after a corrected one are dropped.
        self._histories = deque([start], KEPT_SLOTS + 1)

    @property
    def start(self) -> History:
        return self._histories[0]

    @property
    def slots(self) -> int:
        return self.start.slots + len(self.records)

    def now(self) -> History:
        histories, records = self._histories, self.records
        while len(histories) <= len(records):
            histories.append(histories[-1].after(records[len(histories) - 1], self.aims))
        return histories[-1]

    def append(self, record: Record) -> None:
        self._histories.append(self.now().after(record, self.aims))
        self.records.append(record)

    def __getitem__(self, slot: int) -> Record:
        return self.records[slot - self.start.slots]

    def __setitem__(self, slot: int, record: Record) -> None:
        place = slot - self.start.slots
        while len(self._histories) > place + 1:
            self._histories.pop()
        self.records[place] = record
