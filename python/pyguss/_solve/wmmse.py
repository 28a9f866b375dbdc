"""WMMSE: its starting points, and its result as streams. The iteration is the core's."""

from typing import Any, NamedTuple

import numpy as np

from pyguss import _core
from pyguss._problem.problem import Problem
from pyguss._solve.engine import thread_count
from pyguss._solve.network import Network
from pyguss._solve.reception import with_cells_last
from pyguss._solve.solution import Solution, bits, stream_numbers
from pyguss._system.resources import fit_threads, require_memory
from pyguss._types import Array, Complexes


class _Effort(NamedTuple):
    plain: bool
    iterations: int
    tolerance: float


_AS_PUBLISHED = _Effort(True, 300, 1e-7)
_THOROUGH = _Effort(False, 300, 1e-4)
_AMONG_CELLS = _Effort(False, 40, 1e-3)
_SEED_POWER = 10.0  # of the unchosen streams together, in budgets over the typical SINR
_SECOND_OPINION = _Effort(False, 4, 1e-3)


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


class _Posed:
    """A problem with its batch flattened to B networks of C cells, which is 1 without `serving`."""

    def __init__(self, problem: Problem) -> None:
        H = problem.H
        self.problem = problem
        self.modes = min(H.rx or 1, H.antennas, problem.max_streams_per_user or H.antennas)
        eligible = True if problem.eligible is None else problem.eligible
        if problem.serving is None:
            self.axis, self.cells, own = None, 1, problem.by_user(True)
            H.require_finite((), eligible)
            array, noise = (
                H.array if problem.eligible is None else H.without_missing(),
                problem.noise,
            )
            if problem.csi_error is not None:
                noise = noise + problem.csi_error * problem.spendable_power()[..., None]
        else:
            network = Network(problem)
            self.axis, self.cells, own = network.axis, network.cells, network.own
            array, noise = network.array, network.noise()
        self.shape = with_cells_last(np.empty(H.batch, bool), self.axis, len(H.batch)).shape
        self.count = int(np.prod(self.shape[:-1]))
        self.H = self.flat(array if H.rx else array[..., None, :], 3)
        self.serving = self.flat(problem.by_user(own), 1).argmax(axis=1)
        self.noise = self._served(noise)
        self.weights = self._served(
            (1.0 if problem.weights is None else problem.weights) * eligible
        )
        self.power = np.ascontiguousarray(self.flat(np.asarray(problem.power), 0))
        most = _core.MAX_USERS if problem.max_users is None else problem.max_users
        self.most = np.ascontiguousarray(self.flat(np.asarray(most, np.int64), 0))

    def flat(self, values: Array, own_axes: int) -> Array:
        batch, own = self.problem.H.batch, values.shape[values.ndim - own_axes :]
        full = with_cells_last(np.broadcast_to(values, (*batch, *own)), self.axis, len(batch))
        return full.reshape(self.count, self.cells, *own)

    def _served(self, values: Any) -> Array:
        by_cell = self.flat(self.problem.by_user(values), 1)
        return np.take_along_axis(by_cell, self.serving[:, None], axis=1)[:, 0].astype(np.float64)

    def _in_place(self, values: Array) -> Array:
        values = values.reshape(*self.shape, *values.shape[2:])
        last = len(self.shape) - 1
        return values.squeeze(last) if self.axis is None else np.moveaxis(values, last, self.axis)

    def _by_user(self, by_cell: Array) -> Array:
        return np.take_along_axis(by_cell, self.serving, axis=1)

    def _cell_sums(self, by_user: Array) -> Array:
        places = self.serving + self.cells * np.arange(self.count)[:, None]
        sums = np.bincount(places.ravel(), by_user.ravel(), self.count * self.cells)
        return sums.reshape(self.count, self.cells)

    def matched_filters(self, *, equal: bool) -> Complexes:
        """(B, K, S, M): along each user's eigenmodes, with powers equal or as their gains."""
        rows = self.H[np.arange(self.count)[:, None], self.serving, np.arange(self.H.shape[2])]
        rows = rows * (np.sqrt(self._by_user(self.power)) / np.sqrt(self.noise))[..., None, None]
        with np.errstate(over="ignore", invalid="ignore"):
            gram = rows @ _adjoint(rows) if rows.shape[-2] > 1 else None
            if gram is not None and np.isfinite(gram).all():
                rows = _adjoint(np.linalg.eigh(gram)[1][..., ::-1][..., : self.modes]) @ rows
            gains = np.einsum("...m,...m->...", *[rows.view(np.float64)] * 2)
        if not (gains <= 1e100).all():
            raise ValueError("H gives a received SNR above 1000 dB, which is the limit")
        live = (gains > np.maximum(1e-13 * gains[..., :1], 1e-100)) & (self.weights > 0)[..., None]
        powers = live * (1.0 if equal else gains)
        totals = self._cell_sums(powers.sum(axis=-1))
        units = self._by_user(self.power / np.where(totals > 0, totals, 1.0))
        scales = np.sqrt(units[..., None] * powers) / np.sqrt(np.where(live, gains, 1.0))
        return np.asarray(rows.conj() * scales[..., None])

    def seeded(self, solution: Solution, filters: Complexes) -> Complexes:
        """A solution's precoder, with some power for all other streams, or they stay off."""
        width = solution.beams.shape[-2]
        users = self.flat(solution.users[..., :width], 1)
        sinr = self.flat(solution.stream_sinr()[..., :width], 1)
        typical = np.expm1(np.log1p(sinr).sum(axis=-1) / np.maximum((sinr > 0).sum(axis=-1), 1))
        start = filters * np.sqrt(self._by_user(_SEED_POWER / (1.0 + typical)))[..., None, None]
        item, _, _ = chosen = np.nonzero(sinr > 0)
        beams = self.flat(solution.beams, 2)
        start[item, users[chosen], stream_numbers(users)[chosen]] = beams[chosen]
        return start

    def iterate(self, start: Complexes, effort: _Effort, share: float = 1.0) -> Solution:
        problem, H, basis = self.problem, self.H, None
        count, cells, users, receivers, antennas = H.shape
        if 2 * users * receivers <= antennas:  # no beam leaves the span of the channels
            rows = H.reshape(count, cells, users * receivers, antennas).astype(np.complex128)
            basis = np.linalg.qr(_adjoint(rows))[0]
            H = (rows @ basis).reshape(count, cells, users, receivers, users * receivers)
            basis = basis[np.arange(count)[:, None], self.serving] if cells > 1 else basis
            start = start @ basis.conj()
        start = np.ascontiguousarray(start)
        due = np.inf if problem.due is None else _core.now() + share * (problem.due - _core.now())
        combiners, sinr, timed_out = _core.wmmse(
            H, start, self.serving, self.noise, self.weights, self.power, self.most,
            _core.WmmseSettings(*effort, due), thread_count(problem, "wmmse"), fit_threads,
        )  # fmt: skip
        beams = start if basis is None else start @ basis.swapaxes(-1, -2)
        return self._as_streams(beams, combiners, sinr, timed_out)

    def _as_streams(self, beams: Array, combiners: Array, sinr: Array, late: Array) -> Solution:
        item, user, mode = np.nonzero(sinr > 0)
        channel = item * self.cells + self.serving[item, user]
        order = np.argsort(channel, kind="stable")
        channel, source = channel[order], (item[order], user[order], mode[order])
        place = stream_numbers(channel)
        width = int(place.max(initial=-1)) + 1

        def listed(values: Array, padding: int = 0) -> Array:
            full = np.full(
                (self.count * self.cells, width, *values.shape[1:]), padding, values.dtype
            )
            full[channel, place] = values
            return self._in_place(full.reshape(self.count, self.cells, *full.shape[1:]))

        H = self.problem.H
        record = np.zeros(H.batch, _core.SUMMARY)
        record["timed_out"] = self._in_place(np.repeat(late[:, None], self.cells, axis=1))
        ratios, nothing = listed(sinr[source]), self.problem.by_user(0.0)
        combiner = listed(combiners[source]) if H.rx else None
        solution = Solution(
            users=listed(source[1], -1),
            beams=listed(beams[source]),
            combiner=combiner,
            rates=nothing,
            powers=nothing,
            sinr=ratios,
            mcs=None,
            ports=None,
            summary=record,
        )
        return solution.totalled(bits(ratios), self.problem.weights)


def _posed(problem: Problem) -> _Posed:
    require_memory(6 * 16.0 * problem.H.array.size, "WMMSE on H")
    return _Posed(problem)


def from_matched_filters(problem: Problem) -> Solution:
    posed = _posed(problem)
    return posed.iterate(posed.matched_filters(equal=True), _AS_PUBLISHED)


def improved(problem: Problem, solution: Solution) -> Solution:
    """The best of a solution, WMMSE from it, and where that can win, WMMSE from matched filters."""
    posed = _posed(problem)
    filters = posed.matched_filters(equal=True)
    runs = [(posed.seeded(solution, filters), _THOROUGH if posed.cells == 1 else _SECOND_OPINION)]
    if posed.cells > 1:
        runs.insert(0, (filters, _AMONG_CELLS))
    elif problem.H.rx > 1:
        runs.insert(0, (posed.matched_filters(equal=False), _THOROUGH))
    searched = solution.record()
    best = solution._replace(sinr=solution.stream_sinr())
    for index, (start, effort) in enumerate(runs):
        found = posed.iterate(start, effort, 1 / (len(runs) - index))
        before, after = (problem.summed_where_tied(s.record()["objective"]) for s in (best, found))
        best = best.replaced_where(np.asarray(after > before), found)
    for name in ("adds", "deletes", "swaps", "visited"):
        best.summary[name] = searched[name]
    return best
