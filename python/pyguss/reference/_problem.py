"""One subband's problem, and the score of a set in it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyguss.reference._antennas import beams_under_limits
from pyguss.reference._power import Array, limited_fill, water_fill

TIE = 1e-11
POWER_TIE = 1 - 1e-9
Set = frozenset[int]


def pseudo_inverse(rows: Array) -> Array | None:
    """None for dependent rows. Rows are scaled first, so that a weak one is not taken for zero."""
    norms = np.linalg.norm(rows, axis=1)
    if len(rows) > rows.shape[1]:
        return None
    left, values, right = np.linalg.svd(rows / norms[:, None], full_matrices=False)
    if len(rows) and values[-1] < 1e-10:
        return None
    inverse: Array = right.conj().T / values @ left.conj().T / norms
    return inverse


class Allocation(NamedTuple):
    snr: Array  # (F, K)
    beams: Array  # (F, M, K), of unit gain


@dataclass
class Problem:
    """F subcarriers, scaled to unit noise and power. Arrays by user are (F, K)."""

    H: Array  # (F, K, M)
    weights: Array
    floors: Array  # as SNRs
    caps: Array
    antenna_limits: Array | None  # (F, limits, M); see _antennas
    eligible: Set
    required: Set
    limit: int

    def allocate(self, users: Iterable[int], *, limited: bool = False) -> Allocation | None:
        """None if the users cannot be served together. `limited` applies the antenna limits."""
        subcarriers, count, antennas = self.H.shape
        members = np.array(sorted(users), dtype=int)
        result = Allocation(
            np.zeros((subcarriers, count)), np.zeros((subcarriers, antennas, count), complex)
        )
        for f in range(subcarriers):
            nonzero = self.H[f, members].any(axis=1)
            on = members[nonzero]
            beams = pseudo_inverse(self.H[f, on])
            if beams is None or self.floors[f, members[~nonzero]].any():
                return None
            loads = np.abs(beams) ** 2
            terms = (self.weights[f, on], self.floors[f, on], self.caps[f, on])
            snr = water_fill(loads.sum(axis=0), *terms)
            limits = None if self.antenna_limits is None else self.antenna_limits[f]
            if (
                limited
                and snr is not None
                and limits is not None
                and (limits @ loads @ snr).max() > 1 + 1e-12
            ):
                if len(on) < limits.any(axis=0).sum():
                    beams = beams_under_limits(self.H[f, on], limits, *terms)
                snr = limited_fill(limits @ np.abs(beams) ** 2, *terms)
            if snr is None:
                return None
            result.snr[f, on] = snr
            result.beams[f][:, on] = beams
        return result

    def idle(self, users: Set, allocation: Allocation) -> list[int]:
        return [user for user in sorted(users - self.required) if not allocation.snr[:, user].any()]

    def values(
        self, users: Set, *, allow_idle: bool = False, limited: bool = False
    ) -> Array | None:
        """The weighted rates (F, K) in nats, or None if the set is no candidate."""
        allocation = self.allocate(users, limited=limited) if len(users) <= self.limit else None
        if allocation is None or (not allow_idle and self.idle(users, allocation)):
            return None
        values: Array = self.weights * np.log1p(allocation.snr)
        return values

    def score(self, users: Set, *, allow_idle: bool = False, limited: bool = False) -> float:
        values = self.values(users, allow_idle=allow_idle, limited=limited)
        return -np.inf if values is None else float(values.sum())

    def spent(self, users: Set) -> float:
        """The power that a set takes over all subcarriers, in units of one subcarrier's budget."""
        if np.isinf(self.caps).all():
            return float(len(self.H))
        allocation = self.allocate(users)
        assert allocation is not None
        return float(np.sum(np.abs(allocation.beams) ** 2 * allocation.snr[:, None]))

    def fits(self, users: Set) -> bool:
        return len(users) <= self.limit and self.allocate(users) is not None

    def prune(self, users: Set, *, limited: bool = True) -> Set:
        """Drops users until the minimum rates fit the antenna limits and all users get power."""
        while True:
            allocation = self.allocate(users, limited=limited)
            plain = self.allocate(users)
            if plain is None or (allocation is None and users == self.required):
                raise ValueError(f"required users {sorted(self.required)} cannot be served")
            costs = np.sum(np.abs(plain.beams) ** 2, axis=1)
            if allocation is None:
                order = -(costs * self.floors).max(axis=0)
                removable = sorted(users - self.required)
            else:
                order = (self.weights / np.where(costs > 0, costs, np.inf)).sum(axis=0)
                removable = self.idle(users, allocation)
            if not removable:
                return users
            users -= {removable[np.argmin(order[removable])]}
