"""Whom a slot favours. A new policy is a class here and a line in `POLICIES`."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from pyguss._problem import checks, methods
from pyguss._problem.problem import Problem
from pyguss._scheduling.history import History
from pyguss._solve.selection import Selection
from pyguss._types import Array, Floats

# A user's average counts as at least this share of the largest, so that weights stay finite.
_LEAST_AVERAGE = 1e-9


class Policy:
    alpha = 0.0

    def check(self, problem: Problem, given: Collection[str], warm_start: bool) -> None:
        """Refuses the options that it cannot work with."""
        if warm_start:
            problem.method.refuse("start")

    def steer(self, problem: Problem, history: History, average: Floats) -> None:
        """Changes this slot's problem."""

    def observe(self, problem: Problem, history: History, selection: Selection) -> History:
        return history


class AlphaFair(Policy):
    def __init__(self, alpha: Any) -> None:
        self.alpha = checks.real("alpha", alpha, checks.NOT_NEGATIVE)

    def check(self, problem: Problem, given: Collection[str], warm_start: bool) -> None:
        if self.alpha > 0:
            problem.method.refuse("weights")
        super().check(problem, given, warm_start)

    def steer(self, problem: Problem, history: History, average: Floats) -> None:
        if self.alpha == 0:
            return
        average = np.maximum(average, _LEAST_AVERAGE * average[average.argmax()] or 1.0)
        weights = average[average.argmin()] / average
        if self.alpha != 1:
            weights = np.maximum(weights**self.alpha, 1e-100)
        problem.weights = weights if problem.weights is None else problem.weights * weights


class RoundRobin(Policy):
    def check(self, problem: Problem, given: Collection[str], warm_start: bool) -> None:
        if warm_start or "method" in given or "weights" in given:
            raise ValueError(
                "policy 'round-robin' does not search: no method, weights or warm_start"
            )

    def steer(self, problem: Problem, history: History, average: Floats) -> None:
        turn = _anywhere(problem, problem.required, False)
        waiting = _anywhere(problem, problem.eligible, True) & ~turn
        if problem.max_rate is not None:
            waiting &= _anywhere(problem, np.greater(problem.max_rate, 0), True)
        antennas = problem.H.antennas
        size = (antennas + 1) // 2 if problem.max_users is None else np.min(problem.max_users)
        queue = np.argsort(history.last_turn, kind="stable")
        turn[queue[waiting[queue]][: max(min(size, antennas) - turn.sum(), 0)]] = True
        problem.method, problem.start = methods.plan(methods.Given(equal_power=True)), turn

    def observe(self, problem: Problem, history: History, selection: Selection) -> History:
        turn = _anywhere(problem, problem.start, False)
        waits = turn & ~_anywhere(problem, selection.mask, False) & ~history.passed_over
        return history._replace(
            last_turn=np.where(turn & ~waits, history.slots + 1.0, history.last_turn),
            passed_over=np.where(turn, waits, history.passed_over),
        )


def _anywhere(problem: Problem, mask: Array | None, default: bool) -> Array:
    full = problem.by_user(default if mask is None else mask)
    return np.asarray(full.reshape(-1, problem.H.users).any(axis=0))


#: Each takes the scheduler's `alpha`.
POLICIES: dict[str, Callable[[Any], Policy]] = {
    "proportional-fair": lambda _: AlphaFair(1.0),
    "max-rate": lambda _: AlphaFair(0.0),
    "round-robin": lambda _: RoundRobin(),
    "alpha-fair": AlphaFair,
}
