"""The weights of alpha-fairness, for users who come, go and fail."""

import numpy as np

from pyguss._scheduling.history import History
from pyguss._types import Floats

_LEAST_AVERAGE = 1e-9  # of the largest, so that weights stay finite
_WIDEST_GAP = np.log(1e12)  # between two weights: the heavier user wins anyway
_LIGHTEST = np.log(1e-290)

# As many typical slots count as delivered. With 1, a few early failures keep a user out for long.
_BENEFIT_OF_THE_DOUBT = 5.0


def reliability(history: History, time_constant: float) -> Floats:
    """The share of its scheduled rate that each user delivers, over the largest such share.

    It returns to 1 while a user is not tried, so that a dead link is still probed.
    """
    assert history.missed is not None
    remembered = min(history.slots, time_constant)
    doubt = _BENEFIT_OF_THE_DOUBT * history.standing.mean() / remembered or 1.0
    arrived = np.maximum(history.standing - history.missed, 0.0)
    shares: Floats = (arrived + doubt) / (history.standing + doubt)
    return shares / shares.item(shares.argmax())


def _from_logarithms(logarithms: Floats) -> Floats:
    order = np.argsort(-logarithms)
    falling = logarithms[order]
    drops = np.cumsum(np.minimum(falling[:-1] - falling[1:], _WIDEST_GAP))
    weights = np.ones(len(order))
    weights[order[1:]] = np.exp(np.maximum(-drops, _LIGHTEST))
    return weights


def weights(history: History, alpha: float) -> Floats:
    """(K,), at most 1. They make up for a user's losses until those are half of what it is sent."""
    rates = history.standing
    if history.missed is not None:
        rates = np.maximum(rates - history.missed, rates / 2)
    highest, lowest = rates.item(rates.argmax()), rates.item(rates.argmin())
    if not lowest > _LEAST_AVERAGE * highest:
        lowest = _LEAST_AVERAGE * highest or 1.0
        rates = np.maximum(rates, lowest)
    return lowest / rates if alpha == 1 else _from_logarithms(-alpha * np.log(rates))
