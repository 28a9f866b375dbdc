"""Several interfering cells, on one subcarrier and with single-antenna users."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyguss.reference._power import Array
from pyguss.reference._select import select


class CellsResult(NamedTuple):
    precoder: Array  # (K, M): each user's column at its own cell, or zeros
    rates: Array  # (K,)


def _received(H: Array, serving: Array, beams: Array) -> Array:
    """(K, K): the power that each user gets of each user's stream."""
    powers: Array = np.abs(np.einsum("jkm,jm->kj", H[serving], beams)) ** 2
    return powers


def _power_control(received: Array, noise: Array, beams: Array, max_rate: ArrayLike) -> CellsResult:
    """Lowers the power of streams above `max_rate` until they meet it, by fixed-point iteration."""
    signal, highest = np.diag(received), 2.0 ** np.asarray(max_rate) - 1
    others = received - np.diag(signal)
    shares = np.ones(len(signal))
    for _ in range(1000):
        needed = highest * (noise + others @ shares)
        shares = np.divide(needed, signal, out=np.ones(len(signal)), where=needed < signal)
    sinr = shares * signal / (noise + others @ shares)
    return CellsResult(beams * np.sqrt(shares)[:, None], np.log2(1 + sinr))


def cells(
    channels: ArrayLike,
    power: ArrayLike,
    serving: ArrayLike,
    *,
    noise: ArrayLike = 1.0,
    weights: ArrayLike = 1.0,
    max_rate: ArrayLike = np.inf,
    **options: Any,
) -> CellsResult:
    """The better of two plans on (cells, K, M) channels. The options are each cell's, in `select`.

    The first takes the other cells' power as evenly spread, and the second takes the first's beams.
    """
    H, cell_of = np.asarray(channels, dtype=complex), np.asarray(serving)
    count, users, antennas = H.shape
    budgets = np.broadcast_to(power, count) * np.isin(range(count), cell_of)
    thermal = np.broadcast_to(noise, users)
    outside = cell_of != np.arange(count)[:, None]
    interference = budgets @ (outside * np.mean(np.abs(H) ** 2, axis=-1))
    options |= {"weights": weights, "max_rate": max_rate}
    plans = []
    for _ in range(2):
        beams = np.zeros((users, antennas), dtype=complex)
        for cell in np.unique(cell_of):
            own, assumed = cell_of == cell, thermal + interference
            found = select(H[cell], budgets[cell], noise=assumed, eligible=own, **options)
            beams[found.users] = found.precoder.T
        received = _received(H, cell_of, beams)
        interference = (received * (cell_of[:, None] != cell_of)).sum(axis=1)
        plans.append(_power_control(received, thermal, beams, max_rate))
    return max(plans, key=lambda plan: float(np.sum(weights * plan.rates)))
