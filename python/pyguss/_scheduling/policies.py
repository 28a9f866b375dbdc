"""Whom a slot favours. A new policy is a class here and a line in `POLICIES`."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from pyguss._problem import checks, methods
from pyguss._problem.problem import Problem
from pyguss._scheduling import fairness
from pyguss._scheduling.history import Outlook, slot_mean
from pyguss._solve.selection import Selection


class Policy:
    alpha = 0.0

    def check(self, problem: Problem, given: Collection[str], warm_start: bool) -> None:
        """Refuses the options that it cannot work with."""
        if warm_start:
            problem.method.refuse("start")

    def steer(self, problem: Problem, outlook: Outlook) -> None:
        """Changes this slot's problem."""

    def observe(self, selection: Selection, outlook: Outlook) -> None:
        """Notes what became of it."""


class AlphaFair(Policy):
    def __init__(self, alpha: Any) -> None:
        self.alpha = checks.real("alpha", alpha, checks.NOT_NEGATIVE)

    def check(self, problem: Problem, given: Collection[str], warm_start: bool) -> None:
        if self.alpha > 0:
            problem.method.refuse("weights")
        super().check(problem, given, warm_start)

    def steer(self, problem: Problem, outlook: Outlook) -> None:
        if self.alpha > 0:
            weights = fairness.weights(problem, outlook, self.alpha)
        elif outlook.shortfall is not None and "weights" not in problem.method.refused:
            weights = fairness.reliability(outlook.average, outlook.shortfall)
            weights /= weights.max()
        else:
            return
        problem.weights = weights if problem.weights is None else problem.weights * weights


class RoundRobin(Policy):
    def check(self, problem: Problem, given: Collection[str], warm_start: bool) -> None:
        if problem.precoding == "wmmse":
            problem.refuse_for_precoding("policy 'round-robin'")
        if warm_start or "method" in given or "weights" in given:
            raise ValueError(
                "policy 'round-robin' does not search: no method, weights or warm_start"
            )

    def steer(self, problem: Problem, outlook: Outlook) -> None:
        users, slots = problem.H.users, outlook.history.slots
        # Who is first among those that have waited equally long moves on with time.
        place = (np.arange(users) - slots // users) % users
        problem.priority = slots + 1 - outlook.last_turn - place / users
        problem.method, problem.max_streams_per_user = methods.plan(methods.InTurn()), 1
        if problem.max_users is None:
            required = 0 if problem.required is None else problem.required.sum(axis=-1).max()
            problem.max_users = max((problem.H.antennas + 1) // 2, int(required))

    def observe(self, selection: Selection, outlook: Outlook) -> None:
        served = slot_mean(selection.mask) > 0
        outlook.last_turn = np.where(served, outlook.history.slots + 1.0, outlook.last_turn)


#: Each takes the scheduler's `alpha`.
POLICIES: dict[str, Callable[[Any], Policy]] = {
    "proportional-fair": lambda _: AlphaFair(1.0),
    "max-rate": lambda _: AlphaFair(0.0),
    "round-robin": lambda _: RoundRobin(),
    "alpha-fair": AlphaFair,
}
