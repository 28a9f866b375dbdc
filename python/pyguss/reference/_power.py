"""Power allocation. A stream at SNR p uses cost * p of a budget of 1."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def water_fill(costs: Array, weights: Array, floors: Array, caps: Array) -> Array | None:
    """The SNRs clip(weight * level / cost - 1, floor, cap); None if the floors do not fit."""
    if costs @ floors > 1:
        return None
    on = weights > 0
    if not on.any():
        return floors
    caps = np.minimum(caps, 2 / costs)  # out of the budget's reach, but finite

    def snr_at(level: Array) -> Array:
        return np.clip(weights * level[..., None] / costs - 1, floors, caps)

    # The power spent is linear in the level between these.
    breakpoints = np.sort(
        np.concatenate([(costs * (1 + p))[on] / weights[on] for p in (floors, caps)])
    )
    spent = snr_at(breakpoints) @ costs
    level = 2 * breakpoints[-1] if spent[-1] <= 1 else np.interp(1.0, spent, breakpoints)
    return snr_at(np.asarray(level))


def limited_fill(loads: Array, weights: Array, floors: Array, caps: Array) -> Array | None:
    """The best SNRs with loads @ snr <= 1, by a log barrier; None if the floors do not fit."""
    room = 1 - loads @ floors
    if room.min() <= 0:
        return None
    on = (weights > 0) & (caps > floors)
    reach = np.minimum(caps - floors, 1 / (loads / room[:, None]).max(axis=0))[on]
    count = len(reach)
    sides = np.vstack([loads[:, on] * reach / room[:, None], -np.eye(count), np.eye(count)])
    bounds = np.concatenate([np.ones(len(room)), np.zeros(count), np.ones(count)])
    base = (1 + floors[on]) / reach
    scaled_weights = weights[on] / np.sum(weights[on] * np.log1p(1 / base))
    x = np.full(count, 0.5 / max(count, 1))
    for barrier_weight in np.logspace(0, 11, 12):
        for _ in range(100):
            slack = bounds - sides @ x
            gradient = barrier_weight * scaled_weights / (base + x) - sides.T @ (1 / slack)
            curvature = (
                np.diag(barrier_weight * scaled_weights / (base + x) ** 2)
                + sides.T / slack**2 @ sides
            )
            step = np.linalg.lstsq(curvature, gradient, rcond=1e-30)[0]
            decrement = np.sqrt(abs(gradient @ step))
            x = x + step / (1 + decrement)
            if decrement < 1e-3:
                break
    snr = floors.copy()
    snr[on] += reach * np.where(x > 1e-8, x, 0)
    return snr


def sum_capacity(H: ArrayLike, power: float, *, noise: ArrayLike = 1.0) -> float:
    """The dirty-paper bound of one K x M channel within 1e-6, by multiplicative updates."""
    rows = np.asarray(H) * np.sqrt(power / np.asarray(noise))[..., None]
    shares = np.full(len(rows), 1 / len(rows))
    while True:
        covariance = np.eye(rows.shape[1]) + rows.conj().T * shares @ rows
        slopes = np.einsum("km,mk->k", rows, np.linalg.solve(covariance, rows.conj().T)).real
        value = np.linalg.slogdet(covariance)[1]
        if slopes.max() - shares @ slopes <= 1e-6 * value:
            return float(value / np.log(2))
        shares *= slopes / (shares @ slopes)
