"""The records of a scheduler's last slots, kept so that a late report can still be applied."""

from collections import deque
from collections.abc import Iterable

from pyguss._scheduling.history import History, Record, Settings

KEPT_SLOTS = 100


class Ledger:
    """The last `KEPT_SLOTS` records, indexed by slot number, and the `History` that they lead to.

    When a record is replaced, the history is computed again from that slot on. So the history does
    not depend on when the reports came, on their order, or on a report that was replaced.
    """

    def __init__(self, settings: Settings, start: History, records: Iterable[Record] = ()) -> None:
        self.settings = settings
        self.records = deque(records, KEPT_SLOTS)
        # Entry i is the history before record i. Replacing a record drops the entries that
        # depend on it, and `now` computes them again.
        self._histories = deque([start], KEPT_SLOTS + 1)

    @property
    def start(self) -> History:
        """The history before the oldest record."""
        return self._histories[0]

    @property
    def slots(self) -> int:
        return self.start.slots + len(self.records)

    def now(self) -> History:
        """The history after the newest record."""
        histories, records = self._histories, self.records
        while len(histories) <= len(records):
            histories.append(histories[-1].after(records[len(histories) - 1], self.settings))
        return histories[-1]

    def append(self, record: Record) -> None:
        self._histories.append(self.now().after(record, self.settings))
        self.records.append(record)

    def __getitem__(self, slot: int) -> Record:
        return self.records[slot - self.start.slots]

    def __setitem__(self, slot: int, record: Record) -> None:
        position = slot - self.start.slots
        while len(self._histories) > position + 1:
            self._histories.pop()
        self.records[position] = record
