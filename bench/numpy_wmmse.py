"""Plain WMMSE for single-antenna users, vectorised over a batch and over the cells."""

import numpy as np

from harness import Array


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def _squared(values: Array) -> Array:
    return values.real**2 + values.imag**2


def one_cell(H: Array, iterations: int) -> Array:
    """The sum rates for channels (B, K, M) at unit noise and power."""
    V = _adjoint(H) / np.sqrt(H.shape[1] * _squared(H).sum(axis=-1))[:, None]
    adjoint, identity = np.ascontiguousarray(_adjoint(H)), np.eye(H.shape[2])
    for step in range(iterations + 1):
        own = np.einsum("bkm,bmk->bk", H, V)
        total = 1 + np.einsum("bkm,bmk->bk", H @ (V @ _adjoint(V)), adjoint).real
        mse_weights = total / (total - _squared(own))
        if step == iterations:
            break
        loads = mse_weights * _squared(own) / total**2
        matrix = (adjoint * loads[:, None]) @ H + loads.sum(axis=-1)[:, None, None] * identity
        V = np.linalg.inv(matrix) @ (adjoint * (mse_weights * own / total)[:, None])
        V /= np.sqrt(_squared(V).sum(axis=(1, 2), keepdims=True))
    return np.log2(mse_weights).sum(axis=-1)


def many_cells(H: Array, serving: Array, iterations: int) -> Array:
    """The sum rates over all cells, for channels (B, C, K, M) at unit noise and budgets."""
    count, cells, users, _ = H.shape
    lists = np.argsort(serving != np.arange(cells)[:, None], axis=1, kind="stable")
    lists = lists[:, : np.bincount(serving).max()]
    real = serving[lists] == np.arange(cells)[:, None]
    place = np.array([list(lists[cell]).index(user) for user, cell in enumerate(serving)])
    adjoint = np.ascontiguousarray(_adjoint(H))
    filters = np.take_along_axis(adjoint, lists[None, :, None], axis=-1) * real[:, None]
    norms = _squared(filters).sum(axis=2, keepdims=True) * real.sum(axis=1)[:, None, None]
    V = filters / np.sqrt(np.maximum(norms, 1e-300))
    for step in range(iterations + 1):
        received = H @ V
        own = received[:, serving, np.arange(users), place]
        total = 1 + _squared(received).sum(axis=(1, 3))
        mse_weights = total / (total - _squared(own))
        if step == iterations:
            break
        loads = mse_weights * _squared(own) / total**2
        values, vectors = np.linalg.eigh((adjoint * loads[:, None, None]) @ H)
        parts = _adjoint(vectors) @ (filters * (mse_weights * own / total)[:, lists][:, :, None])
        energy = _squared(parts).sum(axis=-1)
        low = np.full((count, cells, 1), 1e-13) * values.sum(axis=-1, keepdims=True)
        high = np.sqrt(energy.sum(axis=-1, keepdims=True)) + low
        for _ in range(25):
            multiplier = np.sqrt(low * high)
            fits = (energy / (values + multiplier) ** 2).sum(axis=-1, keepdims=True) <= 1
            low, high = np.where(fits, low, multiplier), np.where(fits, multiplier, high)
        V = vectors @ (parts / (values + high)[..., None])
    return np.log2(mse_weights).sum(axis=-1)
