"""The arrays of a selection, as the stages pass them on."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pyguss import _core
from pyguss._types import Array, Booleans, Complexes, Floats, Integers


def spread_over_users(values: Array, users: Array, count: int) -> Floats:
    """Sums `values` (..., n) by their `users` into (..., count); padding is dropped."""
    batch = users.shape[:-1]
    rows = int(np.prod(batch))
    places = users.reshape(rows, users.shape[-1]) + 1 + (count + 1) * np.arange(rows)[:, None]
    totals = np.bincount(places.ravel(), values.ravel(), rows * (count + 1))
    return totals.reshape(rows, count + 1)[:, 1:].astype(np.float64).reshape(*batch, count)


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

    def widened(self, streams: int) -> Solution:
        """With room for exactly so many streams, which must not cut one off."""

        def fitted(values: Any, axis: int, padding: int = 0) -> Any:
            if values is None:
                return None
            values = np.moveaxis(values, axis, 0)[:streams]
            rest = np.full((streams - len(values), *values.shape[1:]), padding, values.dtype)
            return np.moveaxis(np.concatenate([values, rest]), 0, axis)

        return self._replace(
            users=fitted(self.users, -1, -1),
            beams=fitted(self.beams, -2),
            combiner=fitted(self.combiner, -2),
            sinr=fitted(self.sinr, -1),
            ports=fitted(self.ports, -1, -1),
        )

    def stream_sinr(self) -> Floats:
        if self.sinr is not None:
            return self.sinr
        rates = by_stream(self.rates, self.users, self.rates.shape[-1])
        return np.where(self.users >= 0, np.expm1(rates * np.log(2.0)), 0.0)

    def replaced_where(self, wins: Booleans, other: Solution) -> Solution:
        """`other` in the channels (...) where it wins. Time ran out if it did in either."""
        streams = max(self.users.shape[-1], other.users.shape[-1])
        record = np.where(wins, other.record(), self.record()).astype(_core.SUMMARY)
        record["timed_out"] = self.record()["timed_out"] | other.record()["timed_out"]
        mine, others = (list[Any](s.widened(streams)[:-1]) for s in (self, other))
        parts = [
            a
            if a is None
            else np.where(np.expand_dims(wins, tuple(range(wins.ndim, a.ndim))), b, a)
            for a, b in zip(mine, others, strict=True)
        ]
        return Solution._make([*parts, record])

    def user_powers(self) -> Floats:
        by_beam = np.sum(self.beams.real**2 + self.beams.imag**2, axis=-1)
        return spread_over_users(by_beam, self.users, self.rates.shape[-1])
