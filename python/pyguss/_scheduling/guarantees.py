"""Guaranteed rates. A debt is the share of the cell that a user may claim beyond its policy's."""

import numpy as np

from pyguss._types import Array, Booleans, Floats

# The slots in which a user who gets nothing runs up the whole debt. Few at first, to find the level
# soon, and then many, since weights that swing cost the others up to 5 %.
_FIRST_SLOTS, _LATER_SLOTS = 100, 800


def debts_after(debts: Floats, shortfall: Floats, guaranteed: Floats, age: int | Array) -> Floats:
    """They sum to at most 1, so half the cell stays the policy's. The largest are cut first."""
    missing = np.divide(shortfall, guaranteed, out=np.zeros(len(debts)), where=guaranteed > 0)
    debts = np.maximum(debts + missing / np.minimum(_FIRST_SLOTS + 2 * age, _LATER_SLOTS), 0.0)
    if debts.sum() > 1:
        rising = np.sort(debts)
        ceilings = (1 - np.cumsum(rising) + rising) / np.arange(len(debts), 0, -1)
        debts = np.minimum(debts, ceilings.max())
    return debts


def owed(guaranteed: Floats, backlog: float | Floats | None, absent: Booleans | None) -> Floats:
    rates = guaranteed if backlog is None else np.minimum(guaranteed, backlog)
    return rates if absent is None else rates * ~absent


def weights(policy: Floats, debts: Floats, guaranteed: Floats, standing: Floats) -> Floats:
    """What to add to the policy's: a user's share of the cell is about its weight times its rate.

    The guarantee stands for that rate, unless the user is far below it.
    """
    rates = np.clip(2 * standing, guaranteed / 100, guaranteed)
    claims = debts * (policy @ standing)
    extra: Floats = np.divide(claims, rates, out=np.zeros(len(debts)), where=debts > 0)
    return extra
