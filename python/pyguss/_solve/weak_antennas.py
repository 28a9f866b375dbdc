"""Beams that spare an antenna with a low limit.

Plain zero-forcing loads all antennas alike, so the lowest limit would hold back every stream.
Zero-forcing on ``H @ D``, with the beams multiplied by the diagonal D, is still free of
interference, and leans less on an antenna whose entry of D is small.
"""

from collections.abc import Callable

import numpy as np

from pyguss import _core
from pyguss._problem import methods
from pyguss._problem.axes import Channels
from pyguss._problem.problem import Problem
from pyguss._solve.engine import explain
from pyguss._solve.solution import Solution
from pyguss._system.resources import require_memory
from pyguss._types import Array

_WEAK = 0.45  # of the even load; with no antenna below it, the beams stay as they are
_UNUSED = 1e-30  # the core takes no limit of 0


def _even_load(limits: Array, power: Array) -> Array:
    """(..., 1): what each antenna carries if all that can take equal shares of the power."""
    ordered = np.sort(np.minimum(limits, power[..., None]), axis=-1)
    below = np.cumsum(ordered, axis=-1) - ordered
    shares = (power[..., None] - below) / np.arange(limits.shape[-1], 0, -1)
    load: Array = shares.max(axis=-1, keepdims=True)
    return load


def _tapers(limits: Array, load: Array) -> list[Array]:
    """The squares of D to try: all antennas alike, in proportion, and without the weak ones."""
    weak = (limits < load) & (limits < _WEAK * load).any(axis=-1, keepdims=True)
    proportional = np.where(weak, limits / np.where(weak, load, 1.0), 1.0)
    tapers = [np.sign(proportional), proportional, proportional * (proportional >= _WEAK)]
    return [t for i, t in enumerate(tapers) if i == 0 or not np.array_equal(t, tapers[i - 1])]


def _tapered(problem: Problem, limits: Array, load: Array, taper: Array) -> Problem:
    H, posed = problem.H, problem.copy()
    gains = np.sqrt(taper).reshape(*H.batch, *[1] * (2 if H.rx else 1), H.antennas)
    with np.errstate(invalid="ignore"):  # the core reports an entry that is not finite
        posed.H = Channels(H.array * gains, H.sizes)
    tiny = np.finfo(np.float64).tiny
    posed.antenna_power = np.maximum(
        np.where(taper == 1, limits, np.where(taper > 0, load * (1 - 1e-14), _UNUSED * load)), tiny
    )
    spendable = problem.spendable_power()
    posed.power = np.where(spendable > 0, problem.power, 0.0)
    if problem.csi_error is not None:
        leakage = problem.csi_error * spendable[..., None]
        posed.noise, posed.csi_error = np.asarray(problem.noise + leakage), None
    posed.engine = None
    return posed


def _untapered(solution: Solution, taper: Array) -> Solution:
    solution = solution.widened(solution.users.shape[-1])
    solution = solution._replace(beams=solution.beams * np.sqrt(taper)[..., None, :])
    return solution._replace(powers=solution.user_powers())


def _better(problem: Problem, first: Solution, second: Solution) -> Solution:
    records = first.record(), second.record()
    before, after = (problem.summed_where_tied(record["objective"]) for record in records)
    best = first.replaced_where(np.asarray(after > before * (1 + 1e-9)), second)
    best.summary["optimal"] = np.all([r["optimal"] | np.isinf(r["objective"]) for r in records], 0)
    return best


def spare_weak_antennas(problem: Problem, run: Callable[[Problem], Solution]) -> Solution:
    """The best of `run` over up to three tapers, or just `run` where the limits are even."""
    H = problem.H
    if isinstance(problem.antenna_power, float) and problem.antenna_power > 0:
        return run(problem)
    limits = np.broadcast_to(np.asarray(problem.antenna_power), (*H.batch, H.antennas))
    load = _even_load(limits, problem.spendable_power())
    if (limits > 0).all() and (limits >= _WEAK * load).all():
        return run(problem)

    require_memory(5 * 16.0 * H.array.size, "sparing the weak antennas")
    tapers = _tapers(limits, load)
    best = None
    for index, taper in enumerate(tapers):
        posed = _tapered(problem, limits, load, taper)
        posed.may_fail = True
        if problem.due is not None:
            posed.due = _core.now() + (problem.due - _core.now()) / (len(tapers) - index)
        if problem.method.name == "exhaustive" and problem.method.settings.time_limit < np.inf:
            seconds = problem.method.settings.time_limit / len(tapers)
            posed.method = methods.plan(methods.Exhaustive(seconds))
        found = _untapered(run(posed), taper)
        best = found if best is None else _better(problem, best, found)
    assert best is not None
    if (failed := np.isinf(best.record()["objective"])).any():
        explain(_core.Failure(_core.REQUIRED, int(np.argmax(failed)), -1), problem)
    return best
