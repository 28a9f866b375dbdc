"""Outer-loop link adaptation: what acknowledgements teach a scheduler."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyguss._problem.problem import Problem
from pyguss._types import Booleans, Floats

_STEP_DB = 0.8
_MARGINS_DB = (-15.0, 40.0)
_LEAKAGE_DB = (-55.0, 5.0)
_FORGETTING = 0.002  # of an unserved user's margin in a slot, so that a lost link is tried again
_HANDOVER = 0.05  # of the margins' mean in a slot, to the leakage


class OuterLoop(NamedTuple):
    """Two loops hold the share of failed blocks at the target.

    Each user has a margin on its noise. And all share an estimate of how much of a user's gain
    leaks from the other beams, as it does when the channel is stale. Strong users suffer most from
    that, and it is what makes fewer streams deliver more.
    """

    margins_db: Floats
    leakage_db: float
    # Of the last slot, and not yet learnt from, so that a second report can replace the first.
    served: Booleans
    failed: Booleans

    @classmethod
    def fresh(cls, users: int) -> OuterLoop:
        nobody = np.zeros(users, dtype=bool)
        return cls(np.zeros(users), _LEAKAGE_DB[0], nobody, nobody)

    def advanced(self, target: float) -> OuterLoop:
        errors = np.where(self.served, self.failed - target, 0.0)
        margins = self.margins_db + _STEP_DB * errors
        margins -= np.where(self.served, 0.0, _FORGETTING * np.maximum(margins, 0.0))
        leakage = self.leakage_db
        if count := np.count_nonzero(self.served):
            surprise = errors.sum() / count
            # Where most blocks of many fail, it is far off.
            leakage += surprise + 8 * max(surprise - 1 / np.sqrt(count), 0.0)
            if leakage > _LEAKAGE_DB[0]:
                common = _HANDOVER * margins[self.served].mean()
                margins, leakage = margins - common * self.served, leakage + common
        nobody = np.zeros(len(margins), dtype=bool)
        return OuterLoop(
            margins.clip(*_MARGINS_DB), float(np.clip(leakage, *_LEAKAGE_DB)), nobody, nobody
        )

    def without(self, users: Booleans) -> OuterLoop:
        return self._replace(
            margins_db=np.where(users, 0.0, self.margins_db), served=self.served & ~users
        )

    def steer(self, problem: Problem, gains: Floats) -> None:
        """`gains` (..., K) are the users' mean squared entries of H."""
        share = 10 ** (self.leakage_db / 10) - 10 ** (_LEAKAGE_DB[0] / 10)
        leakage = share * gains * problem.spendable_power()[..., None]
        problem.margin = 10 ** (self.margins_db / 10)
        problem.noise = (problem.noise + leakage) * problem.margin
        if problem.csi_error is not None:
            problem.csi_error = problem.csi_error * problem.margin
