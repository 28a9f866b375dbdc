"""Switching between multi-user and single-user MIMO, for channels that change quickly.

Beams from an old channel leak into each other, and the OLLA offsets grow to cover that. A layer
that is sent alone has no such interference, so it has an outer loop of its own. It can carry more
than all the layers of a multi-user plan.
"""

import numpy as np

from pyguss._problem.problem import Problem
from pyguss._scheduling.history import slot_mean
from pyguss._solve.selection import Selection
from pyguss._types import Floats

# Fading alone needs lower offsets than this. With 3 dB, a cell at an SNR of 5 dB loses 6 %.
_LEAST_OFFSET_DB = 10.0


def objective(problem: Problem, selection: Selection) -> float:
    """The weighted sum rate, without padding."""
    rates = selection._solution.rates
    weighted = slot_mean(rates if problem.weights is None else rates * problem.weights)
    if problem.backlog is not None:
        weighted = weighted * np.minimum(1.0, problem.backlog / (slot_mean(rates) + 1e-300))
    return float(weighted.sum())


def may_be_better(problem: Problem, selection: Selection, offsets_db: Floats) -> bool:
    """Whether one layer on each subcarrier is allowed, and could exceed `selection`."""
    assert problem.link is not None
    if offsets_db.item(offsets_db.argmax()) < _LEAST_OFFSET_DB:
        return False
    if any(option is not None for option in (problem.serving, problem.required, problem.priority)):
        return False
    H, max_users = problem.H, problem.max_users
    if min(H.users, H.antennas, 2 if max_users is None else np.min(max_users)) < 2:
        return False
    if problem.deadline is not None and np.any(selection.timed_out):
        return False
    weights = np.atleast_1d(1.0 if problem.weights is None else problem.weights)
    weights = np.ones(H.users) * weights.reshape(-1, weights.shape[-1]).max(axis=0)
    highest = problem.link.efficiency[-1]
    most = np.minimum(highest, np.inf if problem.backlog is None else problem.backlog)
    bound = min(np.max(weights * (most > 0)) * highest, np.sum(weights * most))
    return bool(bound > objective(problem, selection) * (1 + 1e-9))
