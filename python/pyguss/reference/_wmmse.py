"""WMMSE as published, for one subcarrier of one or several cells."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyguss.reference._power import Array


class WmmseResult(NamedTuple):
    precoder: Array  # (K, S, M): the columns of each user's streams, at its own cell
    rates: Array  # (K,)


def _receive(H: Array, serving: Array, V: Array) -> tuple[Array, Array]:
    """Each stream's MMSE receiver (K, S, N) and its mean squared error (K, S)."""
    received = np.einsum("jknm,jsm->knjs", H[serving], V)
    covariance = np.eye(H.shape[2]) + np.einsum("knjs,kljs->knl", received, received.conj())
    own = np.einsum("knks->kns", received)
    receivers = np.linalg.solve(covariance, own)
    return receivers.swapaxes(1, 2), 1 - np.einsum("kns,kns->ks", own.conj(), receivers).real


def _within_budget(matrix: Array, wanted: Array) -> Array:
    """(matrix + mu I)^-1 wanted, at the least Lagrange multiplier mu that keeps the power limit."""
    values, vectors = np.linalg.eigh(matrix)
    parts = wanted @ vectors.conj()
    low, high = 1e-13 * values.sum(), np.linalg.norm(parts) + 1e-13 * values.sum()
    for _ in range(60):
        multiplier = np.sqrt(low * high)
        fits = np.sum(np.abs(parts / (values + multiplier)) ** 2) <= 1
        low, high = (low, multiplier) if fits else (multiplier, high)
    rows: Array = parts / (values + high) @ vectors.T
    return rows


def wmmse(
    channels: ArrayLike,
    power: ArrayLike,
    *,
    noise: ArrayLike = 1.0,
    weights: ArrayLike = 1.0,
    serving: ArrayLike = 0,
    iterations: int = 300,
) -> WmmseResult:
    """From equal matched filters. The channels are (K, M), (K, N, M) or (cells, K, N, M)."""
    H: Array = np.asarray(channels, dtype=complex)
    H = H[:, None] if H.ndim == 2 else H
    H = H[None] if H.ndim == 3 else H
    cells, users, _, antennas = H.shape
    budgets, cell_of = np.broadcast_to(power, cells), np.broadcast_to(serving, users)
    user_weights = np.broadcast_to(weights, users)[:, None]
    H = H * np.sqrt(budgets[:, None] / np.broadcast_to(noise, users))[..., None, None]
    V = np.linalg.svd(H[cell_of, np.arange(users)], full_matrices=False)[2].conj()
    V /= np.sqrt(V.shape[1] * np.bincount(cell_of)[cell_of])[:, None, None]
    for _ in range(iterations):
        receivers, errors = _receive(H, cell_of, V)
        mse_weights = user_weights / errors
        for cell in np.unique(cell_of):
            rows = np.einsum("ksn,knm->ksm", receivers.conj(), H[cell])
            matrix = np.einsum("ks,ksm,ksl->ml", mse_weights, rows.conj(), rows)
            wanted = (mse_weights[..., None] * rows.conj())[cell_of == cell]
            if cells > 1:
                V[cell_of == cell] = _within_budget(matrix, wanted)
            else:  # one cell uses all its power, which fixes the multiplier (Christensen et al.)
                multiplier = np.sum(mse_weights[..., None] * np.abs(receivers) ** 2)
                V = wanted @ np.linalg.inv(matrix + multiplier * np.eye(antennas)).T
                V /= np.linalg.norm(V)
    rates = -np.log2(_receive(H, cell_of, V)[1]).sum(axis=1)
    return WmmseResult(V * np.sqrt(budgets[cell_of])[:, None, None], rates)
