"""Cells that each choose for their own users, and plan for the others' interference.

The first plan takes the other cells as spreading their power evenly, and the second takes the
first's beams. The one that delivers more is kept, with the rates that it delivers.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyguss import _core
from pyguss._problem.problem import Problem, reject_users
from pyguss._solve import reception
from pyguss._solve.network import Network
from pyguss._solve.power_control import shares_within
from pyguss._solve.solution import Solution, bits, by_stream, spread_over_users
from pyguss._types import Array, Floats, Integers

_FLOOR_PASSES = 3
_HEADROOM = 1.05  # on the interference that such a pass plans for


def _renumbered(part: Solution, members: Integers, count: int) -> Solution:
    """One cell's solution, with its users numbered as in the network."""
    members = np.broadcast_to(members, part.rates.shape)

    def placed(values: Any, absent: int) -> Any:
        full = np.full((*members.shape[:-1], count), absent, values.dtype)
        np.put_along_axis(full, members, values, axis=-1)
        return full

    return part._replace(
        users=np.where(part.users >= 0, np.take_along_axis(members, part.users, axis=-1), -1),
        rates=placed(part.rates, 0),
        powers=placed(part.powers, 0),
        sinr=part.stream_sinr(),
        mcs=None if part.mcs is None else placed(part.mcs, -1),
        summary=part.record(),
    )


class _Planner:
    def __init__(self, problem: Problem, run: Callable[[Problem], Solution]) -> None:
        self.problem, self.run = problem, run
        self.network = Network(problem)
        self.noise = self.network.noise()
        array = self.network.array
        self.H = self._cells_last(array if problem.H.rx else array[..., None, :])

    def _cells_last(self, values: Array) -> Array:
        return reception.with_cells_last(values, self.network.axis, len(self.problem.H.batch))

    def _in_place(self, values: Array) -> Array:
        return np.moveaxis(values, len(self.problem.H.batch) - 1, self.network.axis)

    def _by_stream(self, values: Any, plan: Solution) -> Array:
        return by_stream(values, plan.users, self.problem.H.users)

    def plan(self, interference: Floats, share: float, eligible: Array | None = None) -> Solution:
        network, whole = self.network, self.problem.copy()
        whole.noise, whole.csi_error = self.noise + whole.margin * interference, None
        if not np.isfinite(whole.noise).all():
            raise ValueError("the interference overflows; check the scale of H and power")
        whole.eligible = whole.eligible if eligible is None else eligible
        end = None if whole.due is None else _core.now() + share * (whole.due - _core.now())
        parts = []
        for cell in range(network.cells):
            posed = network.of_cell(whole, cell)
            if end is not None:
                posed.due = _core.now() + (end - _core.now()) / (network.cells - cell)
            try:
                parts.append(_renumbered(self.run(posed), network.members(cell), whole.H.users))
            except ValueError as error:
                raise ValueError(f"in cell {cell}, counting only its own users: {error}") from None
        width = max(int(part.summary["streams"].max(initial=0)) for part in parts)
        fields = zip(*(part.widened(width) for part in parts), strict=True)
        plan = Solution._make(None if f[0] is None else np.stack(f, network.axis) for f in fields)
        return plan._replace(summary=plan.summary.astype(_core.SUMMARY))  # stacking packs it

    def interference(self, plan: Solution) -> Floats:
        """By user, as the mean over its antennas."""
        beams = self._cells_last(plan.beams).astype(self.H.dtype, copy=False)
        *batch, cells, users, receivers, antennas = self.H.shape
        received = np.empty((*batch, cells, users))
        for cell in range(cells):
            rows = np.ascontiguousarray(self.H[..., cell, :, :, :])  # for BLAS
            rows = rows.reshape(*batch, users * receivers, antennas)
            heard = (rows @ beams[..., cell, :, :].swapaxes(-1, -2)).astype(np.complex128)
            powers = (heard.real**2 + heard.imag**2).sum(axis=-1)
            received[..., cell, :] = powers.reshape(*batch, users, receivers).mean(axis=-1)
        return self.network.outside(self._in_place(received))

    def _couplings(self, plan: Solution) -> Any:
        return reception.couplings(
            self.H,
            self._cells_last(plan.users),
            None if plan.combiner is None else self._cells_last(plan.combiner),
            self._cells_last(plan.beams),
            self._cells_last(self._by_stream(self.noise, plan)),
        )

    def measured(self, plan: Solution) -> tuple[Solution, Floats]:
        """With the SINRs that it gets, and the interference on each stream."""
        parts = reception.signal_and_interference(
            self._couplings(plan), self._cells_last(plan.users).shape
        )
        signal, inside, outside = map(self._in_place, parts)
        sinr = signal / (1 + inside + outside * self._by_stream(self.problem.margin, plan))
        return plan._replace(sinr=sinr), outside * self._by_stream(self.noise, plan)

    def caps(self, plan: Solution) -> Floats:
        """(..., n) in bit/s/Hz, from a plan that has not been measured."""
        caps = self._by_stream(
            np.inf if self.problem.max_rate is None else self.problem.max_rate, plan
        )
        caps = np.minimum(caps, 1000.0)  # finite, and out of reach
        return caps if self.problem.backlog is None else np.minimum(caps, bits(plan.stream_sinr()))

    def turned_down(self, plan: Solution, caps: Floats) -> Solution:
        """Takes power from the streams above their cap, which only helps the others."""
        highest = self._cells_last(np.expm1(caps * np.log(2)))
        if not (self._cells_last(plan.stream_sinr()) > highest).any():
            return plan
        shape, flat = highest.shape, (*highest.shape[:-2], highest.shape[-2] * highest.shape[-1])
        gains = np.concatenate(list(self._couplings(plan)), axis=-1)
        shares = shares_within(gains, highest.reshape(flat))
        beams = plan.beams * self._in_place(np.sqrt(shares).reshape(shape))[..., None]
        return self.measured(plan._replace(beams=beams))[0]

    def with_mcs(self, plan: Solution) -> Solution:
        """Each user gets the best MCS that its real SINRs support, within its limits."""
        problem, link, count = self.problem, self.problem.link, self.problem.H.users
        assert link is not None
        spans = problem.H.layout.has_subcarrier
        allowed = reception.supported(link, plan.stream_sinr(), plan.users, count, spans)
        served = spread_over_users(np.ones(plan.users.shape), plan.users, count) > 0
        highest = np.inf if problem.max_rate is None else problem.max_rate
        if problem.backlog is not None and plan.mcs is not None:
            highest = np.minimum(highest, link.efficiency[plan.mcs])
        broken = ~link._within(problem.min_rate, highest) & served[..., None]
        allowed = allowed & ~(broken.any(axis=-3, keepdims=True) if spans else broken)
        mcs = np.where(served, link._best(allowed), -1)
        rates = self._by_stream(np.where(mcs >= 0, link.efficiency[mcs], 0.0), plan)
        return plan._replace(mcs=mcs).totalled(rates, problem.weights)

    def short(self, plan: Solution) -> Array:
        """(..., n): the streams below their floor."""
        if plan.mcs is not None:
            return np.asarray((self._by_stream(plan.mcs, plan) < 0) & (plan.users >= 0))
        floors = 0.0 if self.problem.min_rate is None else self.problem.min_rate
        if self.problem.backlog is not None:
            floors = np.minimum(floors, self.problem.backlog)
        below = bits(plan.stream_sinr()) < self._by_stream(floors, plan) * (1 - 1e-10)
        return np.asarray(below & (plan.users >= 0))

    def delivered(self, plan: Solution) -> Solution:
        """Without the streams that fall short of their floor, and with the true rates."""
        problem, caps = self.problem, self.caps(plan)
        required = False if problem.required is None else problem.required
        while True:
            plan = self.measured(plan)[0]
            if problem.link is not None:
                plan = self.with_mcs(plan)
            leaving = self.short(plan) & ~self._by_stream(required, plan)
            if not leaving.any():
                break
            kept = (plan.users >= 0) & ~leaving
            caps, plan = plan._replace(sinr=caps).keeping(kept).stream_sinr(), plan.keeping(kept)
        if problem.link is not None:
            return plan
        plan = self.turned_down(plan, caps)
        return plan.totalled(np.minimum(bits(plan.stream_sinr()), caps), problem.weights)

    def holding_floors(self, plan: Solution, assumed: Floats) -> Solution:
        """Plans again among the members, for the interference that each has really got."""
        count = self.problem.H.users
        for _ in range(_FLOOR_PASSES if self.problem.min_rate is not None else 0):
            measured, real = self.measured(plan)
            if plan.mcs is not None or not self.short(measured).any():
                break
            ranks = spread_over_users(np.ones(real.shape), plan.users, count)
            real = spread_over_users(real, plan.users, count) / np.maximum(ranks, 1)
            assumed = np.maximum(assumed, _HEADROOM * real)
            plan = self.plan(assumed, 0.5, ranks > 0)
        return plan


def schedule_cells(problem: Problem, run: Callable[[Problem], Solution]) -> Solution:
    if 0 in problem.H.batch or problem.H.users == 0:
        return run(problem)
    planner = _Planner(problem, run)
    network = planner.network
    with np.errstate(over="ignore", invalid="ignore"):
        mean = network.outside(network.gains * network.active_power()[..., None])
    first = planner.plan(mean, 0.4)
    best = planner.delivered(planner.holding_floors(first, mean))
    if problem.due is not None and _core.now() >= problem.due:
        best.summary["timed_out"] = True
    elif network.cells > 1:
        real = planner.interference(first)
        second = planner.delivered(planner.holding_floors(planner.plan(real, 0.8), real))
        before, after = (problem.summed_where_tied(s.record()["objective"]) for s in (best, second))
        best = best.replaced_where(after > before, second)
    if problem.required is not None and problem.min_rate is not None:
        short = spread_over_users(planner.short(best), best.users, problem.H.users) > 0
        failing = short & np.greater(problem.min_rate, 0)
        reject_users(
            failing, "required users", "miss their min_rate under the others' interference"
        )
    return best
