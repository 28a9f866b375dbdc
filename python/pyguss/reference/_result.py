"""What the reference returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from pyguss.reference._power import Array


class Stats(NamedTuple):
    adds: Any
    deletes: Any
    swaps: Any


@dataclass(frozen=True)
class Result:
    """The fields of `pyguss.Selection`."""

    users: Array
    precoder: Array
    combiner: Array
    mask: Array
    rates: Array
    powers: Array
    sum_rate: Any
    objective: Any
    stats: Stats


# Pickles of earlier releases name this path.
Result.__module__ = Stats.__module__ = "pyguss.reference._select"
