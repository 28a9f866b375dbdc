"""What each stream's receiver really gets, in one cell or among several."""

from collections.abc import Iterator

import numpy as np

from pyguss._problem.link import NRLink
from pyguss._solve.solution import spread_over_users
from pyguss._types import Array, Booleans, Floats


def with_cells_last(values: Array, cell_axis: int | None, batch_axes: int) -> Array:
    """Moves the cell axis to the end of the batch axes, or adds one of length 1 there."""
    if cell_axis is None:
        return np.expand_dims(values, batch_axes)
    return np.moveaxis(values, cell_axis, batch_axes - 1)


def couplings(
    H: Array, users: Array, combiner: Array | None, beams: Array, noise: Array
) -> Iterator[Floats]:
    """For each cell, the powers (..., C * n, n) that all streams get of its own, over their noise.

    H is (..., C, K, N, M), and the others are by stream: (..., C, n) and their own axes.
    """
    *batch, cells, streams = users.shape
    everybody = users.reshape(*batch, cells * streams)
    items = np.indices((*batch, 1), sparse=True)[:-1]
    amplitudes = np.sqrt(noise).reshape(*batch, cells * streams, 1)
    for cell in range(cells):
        heard = H[(*items, cell, everybody)]
        if combiner is not None:
            heard = combiner.reshape(*batch, cells * streams, 1, combiner.shape[-1]) @ heard
        received = heard[..., 0, :] @ beams[..., cell, :, :].swapaxes(-1, -2) / amplitudes
        yield np.where(everybody[..., None] >= 0, received.real**2 + received.imag**2, 0.0)


def signal_and_interference(
    by_cell: Iterator[Floats], shape: tuple[int, ...]
) -> tuple[Floats, Floats, Floats]:
    """(..., C, n) each: a stream's own power, that of its cell's others, and the other cells'."""
    signal, inside, outside = np.zeros((3, *shape))
    own = np.eye(shape[-1], dtype=bool)
    for cell, received in enumerate(by_cell):
        received = received.reshape(*shape, shape[-1])
        signal[..., cell, :] = received[..., cell, :, :][..., own]
        inside[..., cell, :] = np.where(own, 0.0, received[..., cell, :, :]).sum(axis=-1)
        totals = received.sum(axis=-1)
        totals[..., cell, :] = 0.0
        outside += totals
    return signal, inside, outside


def supported(
    link: NRLink, sinr: Array, users: Array, count: int, over_subcarriers: bool
) -> Booleans:
    """(..., K, MCS): what each user's streams (..., n) can carry together."""
    columns = [*np.moveaxis(link._information(sinr), -1, 0), np.ones(sinr.shape)]
    sums = np.stack([spread_over_users(column, users, count) for column in columns], axis=-1)
    if over_subcarriers:
        sums = sums.sum(axis=-3, keepdims=True)
    return link._supports(sums[..., :-1] / np.maximum(sums[..., -1:], 1))
