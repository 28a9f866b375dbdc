"""The rates that a selection gets on a given channel."""

import numpy as np
from numpy.typing import ArrayLike

from pyguss._problem import checks
from pyguss._problem.axes import arrange, fits
from pyguss._solve.selection import Selection
from pyguss._types import Array, Floats


def sinr(received: Array) -> Array:
    """Each stream's SINR, from the powers (..., n, n) it receives of every stream at unit noise."""
    own = np.eye(received.shape[-1], dtype=bool)
    ratio: Array = received[..., own] / (1.0 + np.where(own, 0.0, received).sum(axis=-1))
    return ratio


def spread_over_users(values: Array, users: Array, count: int) -> Floats:
    """Sums `values` (..., n) by their `users` into (..., count); padding is dropped."""
    batch = users.shape[:-1]
    totals = np.zeros((int(np.prod(batch)), count + 1))
    flat = (len(totals), users.shape[-1])
    np.add.at(totals, (np.arange(len(totals))[:, None], users.reshape(flat)), values.reshape(flat))
    return totals[:, :count].reshape(*batch, count)


def evaluate(
    H: ArrayLike, selection: Selection, noise: ArrayLike | None = None, *, axes: str | None = None
) -> Floats:
    """The rates (..., K), in bit/s/Hz, that a selection really gets on the channel H.

    Each stream gets ``log2(1 + signal / (noise + interference))`` behind its combiner, with all
    other streams as interference. The batches of H and of the selection broadcast.

    Args:
        H: For example the true channel, where the selection saw an estimate.
        selection: From `select`, `precode` or `Scheduler.step`.
        noise: (..., K). By default the noise that the selection was made with.
        axes: By default those that the selection was made with. For one taken out of a batch,
            or an H they do not fit: "... user tx", or "... user rx tx" if it has a combiner.
    """
    if not isinstance(selection, Selection):
        raise TypeError(f"selection is a {type(selection).__name__}; it must be a Selection")
    combiner, precoder = selection.combiner, selection.precoder
    array = checks.channel_array(H)
    if axes is None and selection._axes and fits(selection._axes, array.ndim):
        axes = selection._axes
    elif axes is None and combiner is not None:
        axes = "... user rx tx"
    channels = arrange(array, axes)
    found = (channels.users, channels.rx or 1, channels.antennas)
    wanted = (
        selection.rates.shape[-1],
        1 if combiner is None else combiner.shape[-1],
        precoder.shape[-2],
    )
    lengths = zip(channels.batch[::-1], selection.shape[::-1], strict=False)
    if found != wanted or any(a != b and 1 not in (a, b) for a, b in lengths):
        raise ValueError(
            f"H has batch {channels.batch} and (users, rx, tx) = {found}; "
            f"the selection needs batch {selection.shape} and {wanted}"
        )
    channels.require_finite()

    batch = np.broadcast_shapes(channels.batch, selection.shape)
    per_user = (*batch, channels.users)
    noise = checks.reals(
        "noise", selection._noise if noise is None else noise, checks.POSITIVE, per_user
    )
    users = np.broadcast_to(selection.users, (*batch, precoder.shape[-1]))
    full = np.broadcast_to(channels.array.reshape(*channels.batch, *found), (*batch, *found))
    heard = np.take_along_axis(full, users[..., None, None], axis=-3)
    amplitude = np.sqrt(np.take_along_axis(np.broadcast_to(noise, per_user), users, axis=-1))
    with np.errstate(over="ignore", invalid="ignore"):
        rows = heard[..., 0, :] if combiner is None else (combiner[..., None] * heard).sum(axis=-2)
        rates = np.log1p(sinr(np.abs(rows @ precoder / amplitude[..., None]) ** 2)) / np.log(2.0)
    result = spread_over_users(rates, users, channels.users)
    if not np.isfinite(result).all():
        raise ValueError("the received power overflows; check the scale of H and noise")
    return result
