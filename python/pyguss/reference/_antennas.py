"""Limits on groups of antennas. Limit r holds while `limits[r] @ (each antenna's power) <= 1`."""

import numpy as np

from pyguss.reference._power import Array


def scaled_antennas(by_group: Array, groups: Array, power: Array) -> tuple[Array, Array, Array]:
    """The scales (..., M) on the channel, the one budget (..., 1) of a search, and the limits then.

    At an even level, all antennas that can take equal shares of the power. One that is allowed t
    times the level has its column scaled by the root of t, or of a little more if t is tiny.
    """
    each = (by_group / np.bincount(groups))[..., groups]
    low, level = 0 * power, power
    for _ in range(200):
        middle = (low + level) / 2
        enough = np.minimum(each, middle).sum(axis=-1, keepdims=True) >= power * (1 - 1e-15)
        low, level = np.where(enough, low, middle), np.where(enough, middle, level)
    shares = np.minimum(each / np.maximum(level, 1e-300), 1)
    shares = np.maximum(shares, 0.1 * np.sqrt(shares))
    budget = np.sum(np.minimum(each, level) / np.maximum(shares, 1e-300), axis=-1, keepdims=True)
    members = np.vstack([np.arange(by_group.shape[-1])[:, None] == groups, groups >= 0])
    allowed = np.concatenate(
        [np.broadcast_to(by_group, (*power.shape[:-1], len(members) - 1)), power], -1
    )
    limits = members * (shares * budget)[..., None, :] / np.maximum(allowed, 1e-300)[..., None]
    return np.sqrt(shares), budget, limits


def priced_beams(rows: Array, limits: Array, weights: Array, floors: Array, caps: Array) -> Array:
    """The beams (M, n), of unit gain, at the prices that minimise the dual function.

    By Newton's method under a log barrier, with differences of the gradient for the curvature.
    """
    live = limits.any(axis=0)
    weights = weights / weights.max()

    def dual(prices: Array, barrier: float) -> tuple[float, Array, Array]:
        cheapness = np.sqrt(live / np.where(live, prices @ limits, 1))
        beams = cheapness[:, None] * np.linalg.pinv(rows * cheapness)
        loads = limits @ np.abs(beams) ** 2
        snr = np.clip(weights / (prices @ loads) - 1, floors, caps)
        slack = 1 - loads @ snr
        value = weights @ np.log1p(snr) + prices @ slack - barrier * np.log(prices).sum()
        return value, prices * slack - barrier, beams

    prices = np.full(len(limits), 1 / len(limits))
    for barrier in np.logspace(-1, -9, 5):
        for _ in range(40):
            value, slopes, beams = dual(prices, barrier)  # by the relative change of each price
            if np.abs(slopes).max() < 0.1 * barrier or value < 0:  # the floors do not fit
                break
            nudges = 1 + 1e-6 * np.eye(len(prices))
            curvature = [(dual(prices * n, barrier)[1] / n - slopes) / 1e-6 for n in nudges]
            step = np.linalg.lstsq(np.transpose(curvature), -slopes, rcond=None)[0]
            step /= max(1.0, -step.min() / 0.99)
            while (
                np.abs(step).max() > 1e-9 and dual(prices * (1 + step), barrier)[0] > value + 1e-14
            ):
                step /= 2
            prices = prices * (1 + step)
    return beams
