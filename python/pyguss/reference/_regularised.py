"""Regularised zero-forcing with the powers of a zero-forcing precoder."""

import numpy as np

from pyguss.reference._power import Array
from pyguss.reference._problem import Problem


def _sinr(H: Array, precoder: Array) -> Array:
    received = np.abs(H @ precoder) ** 2
    signal = np.diag(received)
    ratio: Array = signal / (1 + (received - np.diag(signal)).sum(axis=1))
    return ratio


def regularise(problem: Problem, f: int, precoder: Array, snr: Array) -> tuple[Array, Array]:
    """Precoder (M, K) and SINRs (K,) on subcarrier f; those given unless the new are better."""
    on = np.flatnonzero(snr)
    H = problem.H[f, on]
    beams = H.conj().T @ np.linalg.inv(H @ H.conj().T + len(on) * np.eye(len(on)))
    beams *= np.linalg.norm(precoder[:, on], axis=0) / np.linalg.norm(beams, axis=0)
    if problem.antenna_limits is not None:
        loads = problem.antenna_limits[f] @ np.sum(np.abs(beams) ** 2, axis=1)
        beams /= np.sqrt(max(loads.max(), 1))
    # Streams above their caps are turned down to them. The others keep their power.
    full, factors = beams, np.ones(len(on))
    while ((sinr := _sinr(H, beams)) > problem.caps[f, on] * (1 + 1e-13)).any():
        factors = np.minimum(factors * problem.caps[f, on] / sinr, 1)
        beams = full * np.sqrt(factors)
    target = np.minimum(sinr, problem.caps[f, on])
    gain = problem.weights[f, on] @ (np.log1p(target) - np.log1p(snr[on]))
    if gain <= 1e-10 * problem.weights[f] @ np.log1p(snr) or (target < problem.floors[f, on]).any():
        return precoder, snr
    precoder, snr = precoder.copy(), snr.copy()
    precoder[:, on], snr[on] = beams, target
    return precoder, snr
