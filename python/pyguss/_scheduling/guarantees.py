"""Guaranteed rates, by a deficit counter for each user.

The counter rises while the user gets less than its guaranteed rate, and falls while it gets more.
Above 0 it adds to the user's weight. Below 0 it is a surplus, which covers the slots between the
user's turns: without it, every wait would count as a broken guarantee.
"""

import numpy as np

from pyguss._types import Array, Booleans, Floats

# The slots in which the deficit of a user who gets nothing rises from 0 to 1. They are few at
# first, so that the counter settles soon. Later they are many, because a weight that fluctuates
# costs the other users up to 5 % of their rate.
_FIRST_SLOTS, _LATER_SLOTS = 100, 800
# The largest surplus, in slots at the user's average or guaranteed rate, whichever is higher. It is
# the default time constant, within which proportional fairness gives a user its turns.
_SURPLUS_SLOTS = 100


def deficits_after(
    deficits: Floats, shortfall: Floats, guaranteed: Floats, average_rates: Floats, age: int | Array
) -> Floats:
    """The counters after a slot in which each user got `shortfall` less than was due.

    `age` is the number of slots since the user's last reset. The largest counters are clipped so
    that the positive ones sum to at most 1, which leaves about half of the cell to the policy.
    """
    slots = np.minimum(_FIRST_SLOTS + 2 * age, _LATER_SLOTS)
    scale = np.divide(1 / slots, guaranteed, out=np.zeros(len(deficits)), where=guaranteed > 0)
    max_surplus = _SURPLUS_SLOTS * np.maximum(average_rates, guaranteed)
    deficits = np.maximum(deficits + scale * shortfall, -scale * max_surplus)
    positive = np.maximum(deficits, 0.0)
    if positive.sum() > 1:
        rising = np.sort(positive)
        ceilings = (1 - np.cumsum(rising) + rising) / np.arange(len(deficits), 0, -1)
        deficits = np.minimum(deficits, ceilings.max())
    return deficits


def shortfall(
    guaranteed: Floats, delivered: Floats, backlog: float | Floats | None, inactive: Booleans | None
) -> Floats:
    """The rate due to each user in a slot, less what it got.

    Its guarantee is due as far as it has data and is eligible. An emptied queue counts as a slot of
    surplus. Otherwise a user whose traffic is below its guarantee could never get more than is
    due, and each wait or failed block would raise its counter for good.
    """
    due = guaranteed if backlog is None else np.minimum(guaranteed, backlog)
    missing = (due if inactive is None else due * ~inactive) - delivered
    if backlog is None:
        return missing
    emptied = (delivered > 0) & (delivered >= backlog * (1 - 1e-9))
    return np.where(emptied, np.minimum(missing, -guaranteed), missing)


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
