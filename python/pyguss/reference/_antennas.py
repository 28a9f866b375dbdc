"""Limits on groups of antennas. Limit r holds while `limits[r] @ (each antenna's power) <= 1`."""

import numpy as np

from pyguss.reference._power import Array


def scaled_antennas(by_group: Array, groups: Array, power: Array) -> tuple[Array, Array, Array]:
    """Turns per-antenna limits into scaled channel columns and one total power, for the search.

    Returns the column scales (..., M), that power (..., 1), and the limits in the scaled units.

    The power is shared equally among the antennas, except that none exceeds its limit. An antenna
    that is allowed only t times the equal share has its column scaled by sqrt(t), or by a little
    more if t is tiny.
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


def beams_under_limits(
    rows: Array, limits: Array, weights: Array, floors: Array, caps: Array
) -> Array:
    """The zero-forcing beams (M, n), of unit gain, that are optimal under the antenna limits.

    The dual function is minimised over the limits' Lagrange multipliers, by Newton's method under a
    log barrier, with finite differences of the gradient for the Hessian.
    """
    active = limits.any(axis=0)
    weights = weights / weights.max()

    def dual(multipliers: Array, barrier: float) -> tuple[float, Array, Array]:
        column_scales = np.sqrt(active / np.where(active, multipliers @ limits, 1))
        beams = column_scales[:, None] * np.linalg.pinv(rows * column_scales)
        loads = limits @ np.abs(beams) ** 2
        snr = np.clip(weights / (multipliers @ loads) - 1, floors, caps)
        slack = 1 - loads @ snr
        value = weights @ np.log1p(snr) + multipliers @ slack - barrier * np.log(multipliers).sum()
        return value, multipliers * slack - barrier, beams

    multipliers = np.full(len(limits), 1 / len(limits))
    for barrier in np.logspace(-1, -9, 5):
        for _ in range(40):
            value, slopes, beams = dual(multipliers, barrier)  # per relative change
            if np.abs(slopes).max() < 0.1 * barrier or value < 0:  # the floors do not fit
                break
            perturbations = 1 + 1e-6 * np.eye(len(multipliers))
            curvature = [
                (dual(multipliers * n, barrier)[1] / n - slopes) / 1e-6 for n in perturbations
            ]
            step = np.linalg.lstsq(np.transpose(curvature), -slopes, rcond=None)[0]
            step /= max(1.0, -step.min() / 0.99)
            while (
                np.abs(step).max() > 1e-9
                and dual(multipliers * (1 + step), barrier)[0] > value + 1e-14
            ):
                step /= 2
            multipliers = multipliers * (1 + step)
    return beams
