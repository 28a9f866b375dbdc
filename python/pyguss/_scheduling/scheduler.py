"""Selection slot after slot, with fairness."""

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyguss import _core
from pyguss._problem import checks
from pyguss._problem.axes import Channels, arrange, axes_of
from pyguss._problem.options import OPTIONS
from pyguss._problem.problem import Problem
from pyguss._scheduling.feedback import OuterLoop
from pyguss._scheduling.history import History, Outlook, slot_mean
from pyguss._scheduling.policies import POLICIES
from pyguss._solve.network import channel_gains
from pyguss._solve.select import solve, warn_if_cells_are_ignored
from pyguss._solve.selection import Selection, read_only
from pyguss._types import Booleans, Floats, Users

_PICKLE_FORMAT = 2
_TIME_CONSTANT = checks.Range(1.0, 1e300, "finite and at least 1 (slots)")
_BLER = checks.Range(1e-6, 0.9, "from 1e-6 to 0.9")
_RATE = checks.Range(0.0, 1e100, "from 0 to 1e100")
_FOR_ONE_SLOT = ("eligible", "required", "start", "backlog")
_FIXED_OPTIONS = tuple(name for name in OPTIONS if name not in _FOR_ONE_SLOT)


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
        bler_target: With a `link`: the share of failed blocks that `report(acks=)` aims for.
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
        bler_target: float = 0.1,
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
        self._memory = np.array(self._time_constant)  # NumPy divides faster by an array
        self._warm_start = bool(warm_start)
        self._bler_target = checks.real("bler_target", bler_target, _BLER)
        options = {name: value for name, value in options.items() if value is not None}
        self._options = copy.deepcopy({"power": power, "snr_db": snr_db, **options})

        self._problem = Problem(power, snr_db, options)
        self._problem.check_users(users)
        self._policy = POLICIES[policy](alpha)
        self._policy.check(self._problem, options, self._warm_start)
        self._history = History.empty(users)
        self._loop: OuterLoop | None = None  # from the first acknowledgement on
        self._gains: Floats | None = None  # of the last H, once the loop has needed them
        self._problem.engine = _core.Engine()
        self._channel: Channels | None = None  # a copy of the last H
        self._axes: str | None = None  # as that was read
        self._engine_has_channel = False

    @property
    def slots(self) -> int:
        """How many steps have been made."""
        return self._history.slots

    @property
    def throughput(self) -> Floats:
        """(K,): each user's mean rate over all slots so far, or since its reset."""
        return read_only(self._history.throughput())

    @property
    def average(self) -> Floats:
        """(K,): each user's recent rate, from which the weights follow."""
        return read_only(self._history.average(self._time_constant))

    def step(
        self,
        H: ArrayLike | None = None,
        *,
        eligible: Users | None = None,
        required: Users | None = None,
        backlog: ArrayLike | None = None,
        noise: ArrayLike | None = None,
        csi_error: ArrayLike | None = None,
    ) -> Selection:
        """Schedule one slot. If this raises, the scheduler is as it was.

        Args:
            H: (K, M) or (subcarriers, K, M), or as the option `axes` says. Without it, the
                channel is the one last given, and the work on that is reused.
            eligible: As in `select`.
            required: As in `select`.
            backlog: (K,), the rate that would empty each user's queue in this slot; may be
                infinite. No user gets more, as a mean over the subcarriers.
            noise: For this slot only.
            csi_error: For this slot only.
        """
        history = self._history
        problem = self._problem.copy()
        if not (eligible is required is backlog is noise is csi_error is None):
            masks = {"eligible": eligible, "required": required}
            problem.take({**masks, "backlog": backlog, "noise": noise, "csi_error": csi_error})
            if type(problem.backlog) is np.ndarray:
                checks.fitting("backlog", problem.backlog, history.last_rates.shape)
        self._pose(problem, H)
        if backlog is not None and problem.link is None and problem.max_scheduled is None:
            problem.slot_length = math.prod(problem.H.batch)  # a queue is shared among them all
        if history.last_mask is not None and history.last_mask.shape[:-1] == problem.H.batch:
            problem.start = history.last_mask
        outlook = Outlook(history, self._time_constant, history.average(self._memory))
        self._policy.steer(problem, outlook)
        loop, gains, true_noise = self._loop, self._gains if H is None else None, problem.noise
        if loop is not None:
            loop, gains = (
                loop.advanced(self._bler_target),
                _gains(problem) if gains is None else gains,
            )
            loop.steer(problem, gains)

        if H is None:
            problem.same_channel = self._engine_has_channel
        self._engine_has_channel = False
        selection = solve(problem)
        selection._noise = true_noise
        self._policy.observe(selection, outlook)
        rates = selection._solution.rates
        if rates.ndim > 1:
            rates = slot_mean(rates, _cells(problem))
        if problem.backlog is not None:
            rates = np.minimum(rates, problem.backlog)  # the rest of a block is padding
        if problem.axes is not None and self._channel is None:
            warn_if_cells_are_ignored(problem)
        self._history = history.after(rates, selection.mask if self._warm_start else None, outlook)
        self._channel, self._axes, self._engine_has_channel = problem.H, problem.axes, True
        self._loop, self._gains = loop, gains
        return selection

    def _pose(self, problem: Problem, H: ArrayLike | None) -> None:
        """On a copy of H, which is kept for the steps without one."""
        last = self._channel
        if H is None:
            if last is None:
                raise ValueError("the first step needs a channel; only later ones can do without")
            problem.axes = self._axes
            problem.pose(last)
            return
        if type(H) is not np.ndarray:
            problem.axes = axes_of(H, problem.axes)
        if problem.axes is None and (H.ndim if type(H) is np.ndarray else np.ndim(H)) > 2:
            problem.axes = "... subcarrier user tx"
        channels, users = arrange(H, problem.axes), len(self._history.last_rates)
        if channels.users != users or 0 in channels.batch:
            raise ValueError(
                f"H has shape {channels.as_given().shape}, read as batch {channels.batch} and "
                f"{channels.users} users; the scheduler needs a channel of {users} users"
            )
        problem.pose(channels)
        given = channels.array
        is_gathered = not channels.batch or given.flags.c_contiguous
        channels.array = given.copy() if is_gathered else _core.gathered(problem)

    def report(self, rates: ArrayLike | None = None, *, acks: ArrayLike | None = None) -> None:
        """Say what became of the last slot. A second report replaces the first.

        Args:
            rates: (K,) or (..., K), those really delivered.
            acks: (K,) booleans, with a `link`: whether each served user's block was decoded. They
                drive link adaptation, and without `rates` a failed block counts as nothing.
        """
        history, loop = self._history, self._loop
        if history.slots == 0:
            raise ValueError("there is no slot to report on; call step() first")
        if rates is None and acks is None:
            raise TypeError("report() needs rates or acks")
        if acks is not None:
            decoded, served = self._checked_acks(acks), history.claimed() > 0
            loop = (loop or OuterLoop.fresh(len(served)))._replace(served=served, failed=~decoded)
        delivered = history.claimed() * decoded if rates is None else self._checked_rates(rates)
        self._history, self._loop = history.reported(delivered), loop

    def _checked_acks(self, acks: ArrayLike) -> Booleans:
        if self._problem.link is None:
            raise ValueError("acks need a scheduler with a link; without one, report the rates")
        decoded = checks.to_array("acks", acks, "b", "an array of booleans")
        if decoded.shape != (users := self._history.last_rates.shape):
            raise ValueError(
                f"acks has shape {decoded.shape}; it needs one entry for each of {users[0]} users"
            )
        return decoded

    def _checked_rates(self, rates: ArrayLike) -> Floats:
        shape = checks.to_array("rates", rates, "iuf", "an array of real numbers").shape
        users = len(self._history.last_rates)
        if shape[-1:] != (users,) or 0 in shape:
            raise ValueError(
                f"rates has shape {shape}; it needs one entry for each of {users} users"
            )
        cells, H = 1, self._channel
        if len(shape) > 1 and self._problem.serving is not None and H is not None:
            if shape[:-1] != H.batch:
                raise ValueError(
                    f"rates has shape {shape}; with serving it must be "
                    f"{(users,)} or {(*H.batch, users)}"
                )
            cells = H.batch[H.layout.cell or 0]
        return slot_mean(checks.reals("rates", rates, _RATE), cells)

    def reset(self, users: Users) -> None:
        """Forget these users' history, as when their places go to newcomers."""
        count = len(self._history.last_rates)
        mask = checks.user_mask("users", checks.users("users", users), count)
        mask = checks.fitting("users", mask, (count,))
        self._history = self._history.without(mask, self._time_constant)
        self._loop = self._loop and self._loop.without(mask)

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
            "bler_target": self._bler_target,
            "loop": self._loop and self._loop._asdict(),
            "axes": self._axes,
            "channel": self._channel and self._channel.as_given(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        checks.stored_format("Scheduler", state["format"], _PICKLE_FORMAT)
        history = History(**{k: v for k, v in state["history"].items() if k in History._fields})
        Scheduler.__init__(
            self,
            len(history.last_rates),
            alpha=state["alpha"] if state["policy"] == "alpha-fair" else None,
            **{name: state[name] for name in ("policy", "time_constant", "warm_start")},
            bler_target=state.get("bler_target", 0.1),
            **state["options"],
        )
        self._history = history
        if state.get("channel") is not None:  # format 1 has neither
            self._channel, self._axes = arrange(state["channel"], state["axes"]), state["axes"]
            self._loop = state["loop"] and OuterLoop(**state["loop"])


Scheduler.__module__ = "pyguss"


def _cells(problem: Problem) -> int:
    return 1 if problem.serving is None else problem.H.batch[problem.H.layout.cell or 0]


def _gains(problem: Problem) -> Floats:
    """(K,), as the mean over the slot, from each user's strongest cell."""
    gains = np.nan_to_num(channel_gains(problem.H.array, problem.H.rx > 0), posinf=0.0)
    return slot_mean(gains if problem.serving is None else gains.max(axis=problem.H.layout.cell))
