"""The weights of alpha-fairness, for users who come, go and fail."""

from typing import Any

import numpy as np

from pyguss._problem.problem import Problem
from pyguss._scheduling.history import Outlook, slot_mean, typical
from pyguss._types import Booleans, Floats

_LEAST_AVERAGE = 1e-9  # of the largest, so that weights stay finite
_WIDEST_GAP = np.log(1e12)  # between two weights: the heavier user wins anyway
_LIGHTEST = np.log(1e-290)
_FAR_BEHIND = 20.0

# Fairness makes up for a link's losses down to this reliability, and less and less below it.
_POOR = 0.25
_LEAST_RELIABILITY = 0.1  # so that a dead link is still probed


def reliability(average: Floats, shortfall: Floats) -> Floats:
    """The share of its claimed rate that each user delivers, relative to the whole cell's."""
    claimed = average + shortfall
    if not (average.any() and claimed.max() > 0):
        return np.ones(len(average))
    prior = 0.01 * claimed.mean()  # whoever has not been tried of late counts as ordinary
    scale = claimed.sum() / average.sum()
    shares: Floats = (average * scale + prior) / (np.maximum(claimed, 0.0) + prior)
    return np.clip(shares, _LEAST_RELIABILITY, 1 / _LEAST_RELIABILITY)


def _absent(problem: Problem) -> Booleans | None:
    absent = None
    if problem.eligible is not None:
        absent = slot_mean(problem.by_user(problem.eligible)) == 0
    if problem.backlog is not None:
        empty = np.zeros(problem.H.users) == problem.backlog
        absent = empty if absent is None else absent | empty
    return absent if absent is not None and absent.any() else None


def _give_credit(outlook: Outlook, credit: Floats) -> None:
    outlook.credit = credit if outlook.credit is None else outlook.credit + credit


def _catch_up(problem: Problem, outlook: Outlook, standing: Floats, highest: float) -> Floats:
    """A user back from a spell without signal has no claim to all that it missed."""
    rates = outlook.history.claimed()
    before = standing - rates / outlook.time_constant
    if not (before * _FAR_BEHIND * len(rates) < rates * problem.H.antennas).any():
        return standing
    share: Any = np.count_nonzero(rates) / len(rates)
    if problem.weights is not None:
        given = slot_mean(problem.by_user(problem.weights))
        share = share * given / (given.max() or 1.0)
    due = np.minimum(np.minimum(share * rates, highest), typical(standing) * 2)
    credit = np.where(before * _FAR_BEHIND < due, np.maximum(due - standing, 0.0), 0.0)
    _give_credit(outlook, credit)
    return standing + credit


def _from_logarithms(logarithms: Floats) -> Floats:
    order = np.argsort(-logarithms)
    gaps = np.minimum(-np.diff(logarithms[order], prepend=logarithms[order[0]]), _WIDEST_GAP)
    result = np.empty(len(order))
    result[order] = np.exp(np.maximum(-np.cumsum(gaps), _LIGHTEST))
    return result


def weights(problem: Problem, outlook: Outlook, alpha: float) -> Floats:
    """(K,), at most 1: the share of a claim that arrives, over the average to the alpha."""
    standing = outlook.average
    if outlook.shortfall is not None:
        standing = np.maximum(standing + outlook.shortfall, 0.0)
    if outlook.credit is not None:
        standing = standing + outlook.credit
    weakest = standing.argmin()
    highest, lowest = standing.item(standing.argmax()), standing.item(weakest)
    history, outlook.had_laggard = outlook.history, lowest * _FAR_BEHIND < highest
    if history.had_laggard and alpha >= 1 and history.slots > outlook.time_constant:
        standing = _catch_up(problem, outlook, standing, highest)

    absent = None if problem.eligible is None and problem.backlog is None else _absent(problem)
    if absent is not None:
        # Their averages go on falling, and the credit makes up for it. One never seen is typical.
        unknown = absent & (outlook.history.earlier_total + outlook.history.claimed() == 0)
        target = np.where(unknown, typical(standing[~unknown]), standing)
        kept = max(1 - 1 / outlook.time_constant, _LEAST_AVERAGE)
        _give_credit(outlook, np.where(absent, target / kept - standing, 0.0))
        highest = standing.max(where=~absent, initial=0.0)
        standing = np.where(absent, highest, standing)
        lowest = 0.0

    if history.had_laggard or not lowest > _LEAST_AVERAGE * highest:
        standing = np.maximum(standing, _LEAST_AVERAGE * highest or 1.0)
        weakest = standing.argmin()
    if outlook.shortfall is None and alpha == 1:
        return standing[weakest, ...] / standing
    if outlook.shortfall is None:
        return _from_logarithms(-alpha * np.log(standing))
    delivers = reliability(outlook.average, outlook.shortfall)
    standing = standing * np.maximum(delivers, _POOR**2 / delivers)
    return _from_logarithms(np.log(delivers) - alpha * np.log(standing))
