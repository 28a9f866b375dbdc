"""A slot's weights: (the caller's * the policy's + the guarantees') * the link's reliability."""

import numpy as np

from pyguss._problem.options import OPTIONS
from pyguss._problem.problem import Problem
from pyguss._scheduling import fairness, guarantees
from pyguss._scheduling.history import History, Settings, slot_mean
from pyguss._scheduling.policies import Policy
from pyguss._types import Booleans, Floats


def inactive_users(problem: Problem) -> Booleans | None:
    """The users with an empty queue, or eligible on no subcarrier. None if there are none."""
    if problem.eligible is None and problem.backlog is None:
        return None
    inactive = np.zeros(problem.H.users, dtype=bool)
    if problem.backlog is not None:
        inactive |= problem.backlog == 0
    if problem.eligible is not None:
        inactive |= slot_mean(problem.by_user(problem.eligible)) == 0
    return inactive if inactive.any() else None


def multiply_weights(problem: Problem, fixed: float | Floats) -> None:
    """Multiplies the weights given to `step` by those given to `Scheduler`, and checks them."""
    fixed = OPTIONS["weights"].kind.fit("weights", np.atleast_1d(fixed), problem.H)
    with np.errstate(over="ignore"):
        problem.set_options(
            {"weights": np.multiply(fixed, 1.0 if problem.weights is None else problem.weights)}
        )


def set_weights(
    problem: Problem,
    policy: Policy,
    history: History,
    settings: Settings,
    inactive: Booleans | None,
) -> None:
    """Replaces the caller's weights in `problem` by those that the slot is planned with."""
    if (weights := policy.prepare_slot(problem, history)) is not None:
        problem.weights = weights if problem.weights is None else problem.weights * weights
    guaranteed = settings.guaranteed_rate
    if guaranteed is not None and history.deficits is not None and history.deficits.max() > 0:
        base = problem.by_user(1.0 if problem.weights is None else problem.weights)
        base = base / (base.max() or 1.0)
        active = slot_mean(base) if inactive is None else slot_mean(base) * ~inactive
        extra = guarantees.extra_weights(
            active, history.deficits, guaranteed, history.average_scheduled
        )
        problem.weights = base + extra * (base > 0)
    if history.average_lost is not None and policy.uses_weights(problem):
        reliability = fairness.reliability(history, settings.time_constant)
        problem.weights = reliability if problem.weights is None else problem.weights * reliability
