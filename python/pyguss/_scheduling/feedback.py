"""Outer-loop link adaptation (OLLA): what acknowledgements teach a scheduler.

The constants are tuned on the runs of bench/feedback.py.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyguss import _core
from pyguss._problem.link import NRLink
from pyguss._problem.problem import Problem
from pyguss._solve.selection import Selection
from pyguss._types import Booleans, Floats

_STEP_DB = 0.5  # with 0.8, acknowledgements 8 slots late cost 9 % instead of 4
_SETTLED = 12  # blocks decoded; until then the step is larger, from 6 dB down
_RISE_DB = 2.8  # with 3 random losses cost more; 2.5 is mistaken under late reports
_REACH_DB = 4.0  # more than that rise, so that the offset sinks again under random losses
_HASTE_DB = 0.05  # with 0.1 the first descent overshoots on a stale channel
_LIMITS_DB = (-15.0, 100.0)  # against interference, an offset acts only once it nears the SNR
_SPARE_DB = 3.0  # more than lies between two MCSs
_LONGEST_WAIT = 100  # slots until an offset is checked against the channel
_ROOM_DB = 12.0  # left above the lowest MCS; with 6, few users are served after an outage


class OuterLoop(NamedTuple):
    """Each user's offset on its noise. Arrays are by user, and no user's depends on another's."""

    offsets_db: Floats
    successes: Floats
    failures: Floats  # in a row
    bracketed: Booleans  # a block has failed since it last rose far and one was decoded
    usual_db: Floats  # the mean offset of its decoded blocks, once it has settled

    @classmethod
    def fresh(cls, users: int) -> OuterLoop:
        zeros = np.zeros(users)
        return cls(zeros, zeros, zeros, zeros > 0, zeros)

    @classmethod
    def settled_at(cls, offsets_db: Floats) -> OuterLoop:
        zeros = np.zeros(len(offsets_db))
        return cls(offsets_db, zeros + _SETTLED, zeros, zeros == 0, offsets_db)

    def after(
        self, sent: Booleans, failed: Booleans, sent_with_db: float | Floats, target: float
    ) -> OuterLoop:
        # A late report on an offset that has been left far behind says nothing about this one.
        heard = sent & (np.abs(sent_with_db - self.offsets_db) < _REACH_DB)
        lost, decoded = heard & failed, heard & ~failed
        stepped = self._stepped(lost, decoded, sent_with_db, target)
        return stepped._recovered(lost, decoded, sent_with_db)

    def _stepped(
        self, lost: Booleans, decoded: Booleans, sent_with_db: float | Floats, target: float
    ) -> OuterLoop:
        """Ordinary steps balance at the target.

        Larger ones count from the offset that failed, so that the blocks in flight do not add up.
        They are for a new user, unless a single block failed at a low offset, and they double along
        a run of failures near the usual offset.
        """
        offsets, successes, failures, bracketed, usual = self
        failures = (failures + lost) * ~decoded
        step = _STEP_DB * np.maximum(_SETTLED / (successes + 1), 1.0)
        far_off = (successes == 0) | (failures > 1) | (sent_with_db > _REACH_DB)
        doubled = np.minimum(_STEP_DB * 2 ** np.minimum(failures - 2, 3), _RISE_DB)
        leap = np.maximum(step * far_off, doubled * (sent_with_db < usual + 2 * _REACH_DB))
        raised = np.maximum(offsets + _STEP_DB * (1 - target), sent_with_db + leap * (1 - target))
        offsets = np.where(lost, raised, offsets - decoded * step * target)
        return OuterLoop(offsets, successes, failures, bracketed, usual)

    def _recovered(
        self, lost: Booleans, decoded: Booleans, sent_with_db: float | Floats
    ) -> OuterLoop:
        """An outage, or losses that no offset cures, raise it for nothing.

        So once a block arrives well above the usual offset, one below that is tried. If it fails,
        the loop climbs back.
        """
        offsets, successes, failures, bracketed, usual = self
        risen = decoded & (sent_with_db > usual + _RISE_DB)
        astray = risen & (successes > _SETTLED)
        # Where no offset is usual yet, it hastens down instead, until a block fails again.
        bracketed = (bracketed | (lost & (successes > 0))) & (astray | ~risen)
        haste = np.maximum(_HASTE_DB * successes, (sent_with_db - _REACH_DB) / 10)
        offsets = np.where(decoded & ~bracketed, np.minimum(offsets, sent_with_db - haste), offsets)
        offsets = np.where(astray, usual - _REACH_DB, offsets).clip(*_LIMITS_DB)

        successes = np.where(astray, _SETTLED, successes + decoded)
        share = (decoded & ~astray) / np.maximum(successes - _SETTLED, 1)
        usual = usual + share * (sent_with_db - usual)
        return OuterLoop(offsets, successes, failures, bracketed, usual)

    def at_most(self, ceilings_db: Floats) -> OuterLoop:
        return self._replace(offsets_db=np.minimum(self.offsets_db, ceilings_db))

    def with_reset(self, users: Booleans) -> OuterLoop:
        fresh = OuterLoop.fresh(len(users))
        return OuterLoop._make(np.where(users, *pair) for pair in zip(fresh, self, strict=True))


def ceilings_db(problem: Problem, loop: OuterLoop, waited: Floats) -> Floats | None:
    """An offset can put every MCS out of a user's reach, and then no block would lower it.

    So for users who are being passed over, these offsets leave the lowest MCS in reach. The
    longer a user has failed, the longer it waits for that.
    """
    assert problem.link is not None
    patience = np.where(loop.failures > 0, np.minimum(loop.failures, _LONGEST_WAIT), _LONGEST_WAIT)
    users = np.flatnonzero((waited > 0) & (waited % patience == 0) & (loop.offsets_db > 0))
    if len(users) == 0:
        return None
    H, noise = problem.H, problem.by_user(problem.noise)[..., users]
    with np.errstate(all="ignore"):
        heard = _core.channel_gains(H.array.take(users, axis=len(H.batch)), H.rx > 0)
        heard = heard * problem.spendable_power()[..., None]
        if problem.serving is not None:
            noise = noise + heard.sum(axis=H.layout.cell, keepdims=True) - heard
        alone = (H.antennas * heard / noise).reshape(-1, len(users)).max(axis=0)
        reach = 10 * np.log10(alone) - problem.link.thresholds_db[0] - _ROOM_DB
    ceilings = np.full(H.users, np.inf)
    ceilings[users] = np.where(alone > 0, np.fmax(reach, 0.0), np.inf)
    return ceilings


def far_above_threshold(link: NRLink, selection: Selection) -> Booleans:
    """Whose blocks are far above their thresholds, so that decoding says nothing of the offset.

    Zero-forcing in one cell spends just the power that an MCS takes. But where interference stays
    away, a short queue's block would lower the offset without end.
    """
    assert selection.mcs is not None
    sent, count = selection.users >= 0, selection.mcs.shape[-1]
    users, decibels = selection.users[sent], 10 * np.log10(np.maximum(selection.sinr[sent], 1e-30))
    needed = np.take(link.thresholds_db, selection.mcs.reshape(-1, count).max(axis=0))
    return np.bincount(users, decibels - needed[users] - _SPARE_DB, count) > 0


def apply_offsets(problem: Problem, offsets_db: Floats) -> None:
    problem.margin = 10 ** (offsets_db / 10)
    problem.noise = problem.noise * problem.margin
    if problem.csi_error is not None:
        problem.csi_error = problem.csi_error * problem.margin
