"""Selection slot after slot, with fairness."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyguss import _core
from pyguss._problem import checks
from pyguss._problem.axes import arrange
from pyguss._problem.options import OPTIONS
from pyguss._problem.problem import Problem
from pyguss._scheduling.history import History, slot_mean
from pyguss._scheduling.policies import POLICIES
from pyguss._solve.select import solve
from pyguss._solve.selection import Selection, read_only
from pyguss._types import Floats, Users

_PICKLE_FORMAT = 1
_TIME_CONSTANT = checks.Range(1.0, 1e300, "finite and at least 1 (slots)")
_RATE = checks.Range(0.0, 1e100, "from 0 to 1e100")
_FIXED_OPTIONS = tuple(name for name in OPTIONS if name not in ("eligible", "required", "start"))


class Scheduler:
    """Schedules `num_users` users of one cell, one slot at a time.

    Each slot maximises the sum of ``rate / average**alpha``, where `average` forgets with the time
    constant. A user's rate in a slot is its mean over the slot's subcarriers, in bit/s/Hz.

    Args:
        num_users: K.
        power: As in `select`.
        snr_db: As in `select`.
        policy: "proportional-fair" (alpha = 1), "max-rate" (alpha = 0), "alpha-fair", or
            "round-robin": the `max_users` who have waited longest, by default half as many as
            there are antennas, at equal power.
        time_constant: In slots.
        alpha: For "alpha-fair" only, at least 0.
        warm_start: Begin each search from the last slot's set.
        options: Any other option of `select`. `weights` multiply the policy's.
    """

    def __init__(
        self,
        num_users: int,
        power: ArrayLike | None = None,
        *,
        snr_db: ArrayLike | None = None,
        policy: str = "proportional-fair",
        time_constant: float = 100.0,
        alpha: float | None = None,
        warm_start: bool = False,
        **options: Any,
    ) -> None:
        users = checks.integer("num_users", num_users, 1, _core.MAX_USERS)
        for name in options:
            if name not in _FIXED_OPTIONS:
                raise TypeError(f"Scheduler takes no {name}; its options are {_FIXED_OPTIONS}")
        self._policy_name = checks.choice("policy", policy, POLICIES)
        if (alpha is None) == (policy == "alpha-fair"):
            raise ValueError(f"alpha is {alpha}; give it with policy 'alpha-fair', and only then")
        self._time_constant = checks.real("time_constant", time_constant, _TIME_CONSTANT)
        self._warm_start = bool(warm_start)
        options = {name: value for name, value in options.items() if value is not None}
        self._options = copy.deepcopy({"power": power, "snr_db": snr_db, **options})

        self._problem = Problem(power, snr_db, options)
        self._problem.check_users(users)
        self._policy = POLICIES[policy](alpha)
        self._policy.check(self._problem, options, self._warm_start)
        self._history = History.empty(users)

    @property
    def slots(self) -> int:
        """How many steps have been made."""
        return self._history.slots

    @property
    def throughput(self) -> Floats:
        """(K,): each user's mean rate over all slots so far."""
        history = self._history
        return read_only((history.earlier_total + history.last_rates) / max(history.slots, 1))

    @property
    def average(self) -> Floats:
        """(K,): each user's recent rate, from which the weights follow."""
        return read_only(self._history.average(self._time_constant))

    def step(
        self,
        H: ArrayLike,
        *,
        eligible: Users | None = None,
        required: Users | None = None,
        backlog: ArrayLike | None = None,
    ) -> Selection:
        """Schedule one slot. If this raises, the scheduler is as it was.

        Args:
            H: (K, M) or (subcarriers, K, M), or as the option `axes` says.
            eligible: As in `select`.
            required: As in `select`.
            backlog: (K,), the rate that would empty each user's queue in this slot; may be
                infinite. No user gets more, and one with nothing queued is not served.
        """
        history = self._history
        problem = self._pose(H, eligible, required)
        if backlog is not None:
            _cap_by_backlog(problem, backlog)
        if history.last_mask is not None and history.last_mask.shape[:-1] == problem.H.batch:
            problem.start = history.last_mask
        average = history.average(self._time_constant)
        self._policy.steer(problem, history, average)
        selection = solve(problem)
        history = self._policy.observe(problem, history, selection)
        self._history = history.after(selection, average, self._warm_start)
        return selection

    def _pose(self, H: ArrayLike, eligible: Users | None, required: Users | None) -> Problem:
        problem = self._problem.copy()
        if eligible is not None or required is not None:
            problem.take({"eligible": eligible, "required": required})
        array = checks.channel_array(H)
        if array.ndim > 2 and problem.axes is None:
            problem.axes = "... subcarrier user tx"
        channels = arrange(array, problem.axes)
        users = len(self._history.last_rates)
        if channels.users != users or 0 in channels.batch:
            raise ValueError(
                f"H has shape {array.shape}, read as batch {channels.batch} and {channels.users} "
                f"users; the scheduler needs a channel of {users} users"
            )
        return problem.pose(channels)

    def report(self, rates: ArrayLike) -> None:
        """Replace the last slot's rates by those really delivered: (K,) or (..., K)."""
        if self.slots == 0:
            raise ValueError("there is no slot to report on; call step() first")
        shape = checks.to_array("rates", rates, "iuf", "an array of real numbers").shape
        users = len(self._history.last_rates)
        if shape[-1:] != (users,) or 0 in shape:
            raise ValueError(
                f"rates has shape {shape}; it needs one entry for each of {users} users"
            )
        delivered = slot_mean(checks.reals("rates", rates, _RATE))
        self._history = self._history._replace(last_rates=delivered)

    def __repr__(self) -> str:
        users = len(self._history.last_rates)
        return f"Scheduler(num_users={users}, policy={self._policy_name!r}, slots={self.slots})"

    def __getstate__(self) -> dict[str, Any]:
        return {
            "format": _PICKLE_FORMAT,
            "policy": self._policy_name,
            "alpha": self._policy.alpha,
            "time_constant": self._time_constant,
            "warm_start": self._warm_start,
            "options": self._options,
            "history": self._history._asdict(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        checks.stored_format("Scheduler", state["format"], _PICKLE_FORMAT)
        history = History(**state["history"])
        Scheduler.__init__(
            self,
            len(history.last_rates),
            alpha=state["alpha"] if state["policy"] == "alpha-fair" else None,
            **{name: state[name] for name in ("policy", "time_constant", "warm_start")},
            **state["options"],
        )
        self._history = history


Scheduler.__module__ = "pyguss"


def _cap_by_backlog(problem: Problem, backlog: Any) -> None:
    """Caps are per stream, so a user's backlog is split over the streams it may get."""
    H = problem.H
    streams = min(H.rx or 1, H.antennas, problem.max_streams_per_user or H.antennas)
    cap = checks.reals("backlog", backlog, checks.NOT_NEGATIVE_OR_INFINITE, (H.users,)) / streams
    problem.max_rate = cap if problem.max_rate is None else np.minimum(problem.max_rate, cap)
    if problem.min_rate is not None:
        problem.min_rate = np.minimum(problem.min_rate, cap)
    problem.method.refuse("max_rate")
    problem.pose(H)
