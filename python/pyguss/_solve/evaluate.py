"""The rates that a selection gets on a given channel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyguss._problem import checks
from pyguss._problem.axes import Channels, arrange, axes_of, fits, parse_axes
from pyguss._solve import reception
from pyguss._solve.selection import Selection
from pyguss._solve.solution import bits, by_stream, spread_over_users
from pyguss._types import Floats, Shape


def _channels_for(selection: Selection, H: ArrayLike, axes: str | None) -> Channels:
    combiner = selection.combiner
    axes = axes_of(H, axes)
    if axes is None and selection._axes and fits(selection._axes, np.ndim(H)):
        axes = selection._axes
    elif axes is None and combiner is not None:
        axes = "... user rx tx"
    channels = arrange(H, axes)
    found = (channels.users, channels.rx or 1, channels.antennas)
    wanted = (
        selection.rates.shape[-1],
        1 if combiner is None else combiner.shape[-1],
        selection.precoder.shape[-2],
    )
    tied = -(selection._setting.cell_axis or 0)
    lengths = zip(channels.batch[::-1], selection.shape[::-1], strict=False)
    if (
        found != wanted
        or any(a != b and 1 not in (a, b) for a, b in lengths)
        or (tied and channels.batch[-tied:][:1] != selection.shape[-tied:][:1])
        or len(channels.batch) < tied
    ):
        raise ValueError(
            f"H has batch {channels.batch} and (users, rx, tx) = {found}; "
            f"the selection needs batch {selection.shape} and {wanted}"
        )
    return channels


def _sinr(channels: Channels, selection: Selection, noise: Floats, batch: Shape) -> Floats:
    cell_axis = selection._setting.cell_axis
    cell_axis = None if cell_axis is None else len(batch) + cell_axis

    def by_cell(values: ArrayLike, own_axes: int) -> Any:
        full = np.broadcast_to(values, (*batch, *np.shape(values)[-own_axes:]))
        return reception.with_cells_last(full, cell_axis, len(batch))

    array = channels.without_missing()
    users, combiner = by_cell(selection.users, 1), selection.combiner
    couplings = reception.couplings(
        by_cell(array if channels.rx else array[..., None, :], 3),
        users,
        None if combiner is None else by_cell(combiner, 2),
        by_cell(selection.precoder.swapaxes(-1, -2), 2),
        by_stream(by_cell(noise, 1), users, channels.users),
    )
    signal, inside, outside = reception.signal_and_interference(couplings, users.shape)
    sinr = signal / (1.0 + inside + outside)
    return sinr[..., 0, :] if cell_axis is None else np.moveaxis(sinr, -2, cell_axis)


def evaluate(
    H: ArrayLike,
    selection: Selection,
    noise: ArrayLike | None = None,
    *,
    axes: str | Sequence[str] | None = None,
) -> Floats:
    """The rates (..., K), in bit/s/Hz, that a selection really gets on the channel H.

    Each stream gets ``log2(1 + signal / (noise + interference))`` behind its combiner, with all
    other streams as interference: with `serving`, the other cells' too. With a `link`, a user gets
    its MCS's rate if its effective SINR reaches the threshold, and else 0. The batches of H and of
    the selection broadcast.

    Args:
        H: For example the true channel, where the selection saw an estimate.
        selection: From `select`, `precode` or `Scheduler.step`.
        noise: (..., K). By default the noise that the selection was made with.
        axes: By default those that the selection was made with. For one taken out of a batch,
            or an H they do not fit: "... user tx", or "... user rx tx" if it has a combiner.
    """
    if not isinstance(selection, Selection):
        raise TypeError(f"selection is a {type(selection).__name__}; it must be a Selection")
    setting = selection._setting
    if not setting.whole:
        raise ValueError(
            "selection is only a part of the cells or subcarriers that were planned together; "
            "evaluate the whole, and index the rates"
        )
    channels = _channels_for(selection, H, None if axes is None else parse_axes(axes))
    batch = np.broadcast_shapes(channels.batch, selection.shape)
    per_user = (*batch, channels.users)
    if not np.isfinite(channels.array).all():
        is_served = (channels.missing() & selection.mask).any()
        channels.require_finite((), is_served)  # only the others may be missing
    noise = checks.reals(
        "noise", selection._noise if noise is None else noise, checks.POSITIVE, per_user
    )
    with np.errstate(over="ignore", invalid="ignore"):
        sinr = _sinr(channels, selection, np.broadcast_to(noise, per_user), batch)
    if not np.isfinite(sinr).all():
        raise ValueError("the received power overflows; check the scale of H and noise")
    users = np.broadcast_to(selection.users, sinr.shape)
    if setting.link is None or selection.mcs is None:
        return spread_over_users(bits(sinr), users, channels.users)
    carried = reception.supported(
        setting.link, sinr, users, channels.users, setting.over_subcarriers
    )
    chosen = np.broadcast_to(selection.mcs, per_user)[..., None]
    return selection.rates * np.take_along_axis(carried, chosen, axis=-1)[..., 0]
