"""Outer-loop link adaptation (OLLA): what acknowledgements teach a scheduler.

The constants are tuned on the runs of bench/feedback.py.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyguss._types import Booleans, Floats

_STEP_DB = 0.5  # with 0.8, acknowledgements 8 slots late cost 9 % instead of 4
_SETTLED = 12  # blocks decoded; until then the step is larger, from 6 dB down
_HASTE_DB = 0.05  # with 0.1 the first descent overshoots on a stale channel
_RISE_DB = 3.0  # with 2.5 it is mistaken too often, and with 4 random losses cost a tenth more
_REACH_DB = 4.0  # more than that rise, so that the offset sinks again under random losses
_LIMITS_DB = (-15.0, 40.0)


class OuterLoop(NamedTuple):
    """Each user's offset on its noise. Arrays are by user, and no user's depends on another's."""

    offsets_db: Floats
    successes: Floats
    bracketed: Booleans  # a block has failed since it last rose far and one was decoded
    usual_db: Floats  # the mean offset of its decoded blocks, once it has settled

    @classmethod
    def at(cls, offsets_db: Floats) -> OuterLoop:
        zeros = np.zeros(len(offsets_db))
        return cls(offsets_db, zeros, zeros > 0, offsets_db)

    def after(
        self, sent: Booleans, failed: Booleans, sent_with_db: float | Floats, target: float
    ) -> OuterLoop:
        offsets, successes, bracketed, usual = self
        # A late report on an offset that has been left far behind says nothing about this one.
        heard = sent & (np.abs(sent_with_db - offsets) < _REACH_DB)
        lost, decoded = heard & failed, heard & ~failed

        # The steps balance at the target. The larger ones count from the offset that failed, so
        # that the blocks in flight do not add up.
        step = _STEP_DB * np.maximum(_SETTLED / (successes + 1), 1.0)
        raised = np.maximum(offsets + _STEP_DB * (1 - target), sent_with_db + step * (1 - target))
        offsets = np.where(lost, raised, offsets - decoded * step * target)

        # An outage, or losses that no offset cures, raise it for nothing. So once a block arrives
        # well above the usual offset, one below that is tried. If it fails, the loop climbs back.
        risen = decoded & (sent_with_db > usual + _RISE_DB)
        astray = risen & (successes > _SETTLED)
        # Where no offset is usual yet, it hastens down instead, until a block fails again.
        bracketed = (bracketed | (lost & (successes > 0))) & (astray | ~risen)
        hasty = np.minimum(offsets, sent_with_db - _HASTE_DB * successes)
        offsets = np.where(
            astray, usual - _REACH_DB, np.where(decoded & ~bracketed, hasty, offsets)
        )

        successes = np.where(astray, _SETTLED, successes + decoded)
        share = (decoded & ~astray) / np.maximum(successes - _SETTLED, 1)
        usual = usual + share * (sent_with_db - usual)
        return OuterLoop(offsets.clip(*_LIMITS_DB), successes, bracketed, usual)

    def relieved(self, users: Booleans) -> OuterLoop:
        lower = np.maximum(self.offsets_db - _REACH_DB, np.minimum(self.offsets_db, 0.0))
        return self._replace(offsets_db=np.where(users, lower, self.offsets_db))

    def without(self, users: Booleans) -> OuterLoop:
        fresh = OuterLoop.at(np.zeros(len(users)))
        return OuterLoop._make(np.where(users, *pair) for pair in zip(fresh, self, strict=True))
