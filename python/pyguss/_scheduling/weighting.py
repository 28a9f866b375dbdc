"""A slot's weights: the caller's, the policy's, and those for guarantees and reliability."""

import numpy as np

from pyguss._problem.options import OPTIONS
from pyguss._problem.problem import Problem
from pyguss._scheduling import fairness, guarantees
from pyguss._scheduling.history import Aims, History, slot_mean
from pyguss._scheduling.policies import Policy
from pyguss._types import Booleans, Floats


def absent_users(problem: Problem) -> Booleans | None:
    absent = np.zeros(problem.H.users, dtype=bool)
    if problem.backlog is not None:
        absent |= problem.backlog == 0
    if problem.eligible is not None:
        absent |= slot_mean(problem.by_user(problem.eligible)) == 0
    return absent if absent.any() else None


def multiply_given(problem: Problem, own: float | Floats) -> None:
    """A step's weights by the scheduler's own. The product is checked as any weights are."""
    own = OPTIONS["weights"].kind.fit("weights", np.atleast_1d(own), problem.H)
    with np.errstate(over="ignore"):
        problem.take(
            {"weights": np.multiply(own, 1.0 if problem.weights is None else problem.weights)}
        )


def weigh(
    problem: Problem, policy: Policy, history: History, aims: Aims, absent: Booleans | None
) -> None:
    if (weights := policy.steer(problem, history)) is not None:
        problem.weights = weights if problem.weights is None else problem.weights * weights
    if (owed := aims.guaranteed_rate) is not None and history.debts is not None:
        given = problem.by_user(1.0 if problem.weights is None else problem.weights)
        given = given / (given.max() or 1.0)
        present = slot_mean(given) if absent is None else slot_mean(given) * ~absent
        claims = guarantees.weights(present, history.debts, owed, history.standing)
        problem.weights = given + claims * (given > 0)
    if history.missed is not None and policy.weighs(problem):
        delivers = fairness.reliability(history, aims.time_constant)
        problem.weights = delivers if problem.weights is None else problem.weights * delivers
