"""The arrays of a selection, as the stages pass them on."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pyguss import _core
from pyguss._types import Array, Complexes, Floats, Integers


def by_stream(values: Any, users: Array, count: int) -> Array:
    """`values` (..., count) for each of `users` (..., n). Padding gets the last user's."""
    return np.take_along_axis(np.broadcast_to(values, (*users.shape[:-1], count)), users, axis=-1)


def stream_numbers(users: Array) -> Integers:
    """(..., n): how many streams of the same user come before each."""
    places = np.arange(users.shape[-1])
    is_first = np.diff(users, axis=-1, prepend=-2) != 0
    numbers: Integers = places - np.maximum.accumulate(np.where(is_first, places, 0), axis=-1)
    return numbers


class Solution(NamedTuple):
    """As the core writes it: n may exceed the largest number of streams."""

    users: Integers  # (..., n)
    beams: Complexes  # (..., n, M): the precoder's columns
    combiner: Complexes | None  # (..., n, N)
    rates: Floats  # (..., K)
    powers: Floats  # (..., K)
    sinr: Floats | None  # (..., n); None where it follows from the rates
    mcs: Integers | None  # (..., K)
    ports: Integers | None  # (..., n)
    summary: Array  # (...), to be viewed as SUMMARY

    def record(self) -> Array:
        return self.summary.view(_core.SUMMARY)

    def stream_sinr(self) -> Floats:
        if self.sinr is not None:
            return self.sinr
        rates = by_stream(self.rates, self.users, self.rates.shape[-1])
        return np.where(self.users >= 0, np.expm1(rates * np.log(2.0)), 0.0)
