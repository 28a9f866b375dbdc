"""Guaranteed rates, by a deficit counter for each user.

The counter rises while the user gets less than its guaranteed rate, and falls towards 0 while it
gets more. It adds to the user's weight.
"""

import numpy as np

from pyguss._types import Array, Booleans, Floats

# The slots in which the deficit of a user who gets nothing rises from 0 to 1. They are few at
# first, so that the counter settles soon. Later they are many, because a weight that fluctuates
# costs the other users up to 5 % of their rate.
_FIRST_SLOTS, _LATER_SLOTS = 100, 800


def deficits_after(
    deficits: Floats, shortfall: Floats, guaranteed: Floats, age: int | Array
) -> Floats:
    """The counters after a slot in which each user got `shortfall` less than was due.

    `age` is the number of slots since the user's last reset. The largest counters are clipped so
    that all sum to at most 1, which leaves about half of the cell to the policy.
    """
    missing = np.divide(shortfall, guaranteed, out=np.zeros(len(deficits)), where=guaranteed > 0)
    slots = np.minimum(_FIRST_SLOTS + 2 * age, _LATER_SLOTS)
    deficits = np.maximum(deficits + missing / slots, 0.0)
    if deficits.sum() > 1:
        rising = np.sort(deficits)
        ceilings = (1 - np.cumsum(rising) + rising) / np.arange(len(deficits), 0, -1)
        deficits = np.minimum(deficits, ceilings.max())
    return deficits


def due(guaranteed: Floats, backlog: float | Floats | None, inactive: Booleans | None) -> Floats:
    """The rate due to each user in a slot: its guarantee, as far as it has data and is eligible."""
    rates = guaranteed if backlog is None else np.minimum(guaranteed, backlog)
    return rates if inactive is None else rates * ~inactive


def extra_weights(
    weights: Floats, deficits: Floats, guaranteed: Floats, average_rates: Floats
) -> Floats:
    """What to add to `weights`: deficit * sum(weights * average_rates) / the user's rate.

    A user's share of the cell is roughly proportional to its weight times its rate, so a deficit
    of 1 is worth as much as all the policy's weights together. The guaranteed rate is used as the
    user's rate, unless the user gets less than half of it.
    """
    rates = np.clip(2 * average_rates, guaranteed / 100, guaranteed)
    shares = deficits * (weights @ average_rates)
    extra: Floats = np.divide(shares, rates, out=np.zeros(len(deficits)), where=deficits > 0)
    return extra
