"""Which cell serves whom, and the problem that each cell then has."""

import numpy as np

from pyguss._problem.axes import Channels, Layout, Sizes
from pyguss._problem.kinds import Mask, PerSlot, PerUser
from pyguss._problem.options import OPTIONS
from pyguss._problem.problem import Problem
from pyguss._types import Array, Floats, Integers

_BY_USER = [n for n, option in OPTIONS.items() if type(option.kind) in (PerUser, PerSlot, Mask)]


def channel_gains(H: Array, has_rx: bool) -> Floats:
    """(..., K): the mean squared entry of each user's channel."""
    rows = H if has_rx else H[..., None, :]
    parts = (np.einsum("...nm,...nm->...", x, x, dtype=np.float64) for x in (rows.real, rows.imag))
    return np.asarray(sum(parts) / (rows.shape[-2] * rows.shape[-1]))


class Network:
    """A problem with `serving`. Its arrays have the problem's batch, and then their own axes."""

    def __init__(self, problem: Problem) -> None:
        H = problem.H
        assert H.layout.cell is not None
        self.problem, self.axis, self.cells = problem, H.layout.cell, H.batch[H.layout.cell]
        with np.errstate(over="ignore"):
            self.gains = channel_gains(H.array, H.rx > 0)
        self.array = H.array
        if not np.isfinite(self.gains).all():
            H.require_finite((), True if problem.eligible is None else problem.eligible)
            self.array, self.gains = H.without_missing(), np.nan_to_num(self.gains, posinf=1e300)
        later = tuple(range(self.axis + 1, len(H.batch)))
        if isinstance(problem.serving, str) and self.cells > 0:
            serving = self.gains.sum(axis=later).argmax(axis=-2)
        else:
            serving = np.broadcast_to(
                np.asarray(problem.serving if self.cells else 0), (*H.batch[: self.axis], H.users)
            )
        self.serving: Integers = np.expand_dims(serving, (self.axis, *later))
        cells = np.arange(self.cells).reshape(-1, *[1] * (len(later) + 1))
        self.own = self.serving == cells

    def outside(self, received: Array) -> Floats:
        """(..., 1, ..., K): the sum of `received` over the cells that do not serve each user."""
        total: Floats = np.where(self.own, 0.0, received).sum(axis=self.axis, keepdims=True)
        return total

    def noise(self) -> Floats:
        """With the leakage that errors in all the cells' channels cause."""
        problem = self.problem
        noise = problem.by_user(problem.noise)
        if problem.csi_error is None:
            return noise
        leakage = problem.by_user(problem.csi_error * self.active_power()[..., None])
        return np.asarray(noise + leakage.sum(axis=self.axis, keepdims=True))

    def active_power(self) -> Floats:
        """(...): what each cell can spend, if it has a user to spend it on."""
        eligible = True if self.problem.eligible is None else self.problem.eligible
        return np.asarray(self.problem.spendable_power() * (self.own & eligible).any(axis=-1))

    def members(self, cell: int) -> Integers:
        """The cell's users, ascending. Where drops differ in their number, others pad the list."""
        own = self.own.take(cell, self.axis)
        return np.argsort(~own, axis=-1, kind="stable")[..., : own.sum(axis=-1).max(initial=0)]

    def of_cell(self, whole: Problem, cell: int) -> Problem:
        H, users, part = whole.H, self.members(cell), whole.copy()
        at = (slice(None),) * self.axis + (cell,)
        rows = users.reshape(users.shape + (1,) * (2 if H.rx else 1))
        array = np.take_along_axis(self.array[at], rows, axis=users.ndim - 1)
        layout = Layout(tuple(range(array.ndim)), H.layout.has_rx, H.layout.has_subcarrier)
        batch = array.shape[: users.ndim - 1]
        part.H = Channels(array, Sizes(batch, users.shape[-1], H.rx, H.antennas, layout))
        part.eligible = self.own & (True if whole.eligible is None else whole.eligible)
        part.required = None if whole.required is None else self.own & whole.required
        for name in (*_BY_USER, "priority"):
            if np.ndim(values := getattr(part, name)):
                setattr(part, name, np.take_along_axis(whole.by_user(values)[at], users, axis=-1))
        for name, own_axes in (("power", ()), ("max_users", ()), ("antenna_power", (H.antennas,))):
            if np.ndim(values := getattr(whole, name)):
                setattr(part, name, np.broadcast_to(values, (*H.batch, *own_axes))[at])
        ties_drops = (whole.slot_length or 0) > H.batch[-1] and users.size > users.shape[-1]
        if ties_drops and isinstance(whole.backlog, np.ndarray):
            raise ValueError("backlog with serving takes one drop at a time, not a batch of them")
        part.serving = part.engine = None
        return part
