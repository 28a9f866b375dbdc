"""Combiners for users with several antennas: H is (F, K, N, M), combiners (F, K, modes, N)."""

import numpy as np

from pyguss.reference._power import Array, water_fill
from pyguss.reference._problem import TIE


def eigenmodes(H: Array, modes: int) -> Array:
    if H.shape[-2] == 1:
        return np.ones((*H.shape[:-1], 1), dtype=complex)
    combiners: Array = np.linalg.svd(H)[0].conj().swapaxes(-1, -2)[..., :modes, :]
    return combiners


def mode_rows(combiners: Array, H: Array) -> Array:
    """(F, K, modes, M), with zeros for the modes that a user of lower rank does not have."""
    rows = combiners @ H
    gains = np.linalg.norm(rows, axis=-1, keepdims=True)
    present: Array = rows * (gains >= 3e-7 * gains[..., :1, :])
    return present


def _diagonalise(H: Array, members: list[int]) -> tuple[Array, Array]:
    """Each member's singular vectors and gains in the null space of the others' channels."""
    rotations, gains = [], []
    for user in members:
        others = H[[other for other in members if other != user]].reshape(-1, H.shape[-1])
        left, values, _ = np.linalg.svd(H[user] - H[user] @ np.linalg.pinv(others) @ others)
        rotations.append(left.conj().T)
        gains.append(values**2)
    return np.array(rotations), np.array(gains)


def _capacity(H: Array, weights: Array, members: list[int]) -> float:
    by_user = np.zeros(len(members))
    for channel, user_weights in zip(H, weights, strict=True):
        gains = _diagonalise(channel, members)[1]
        if (gains[:, -1] < 1e-10 * np.sum(np.abs(channel[members, -1]) ** 2, axis=-1)).any():
            return 0.0
        repeated = np.repeat(user_weights[members], gains.shape[1])
        snr = water_fill(1 / gains.ravel(), repeated, 0 * repeated, repeated + np.inf)
        assert snr is not None
        by_user += (repeated * np.log1p(snr)).reshape(gains.shape).sum(axis=1)
    return float(by_user.sum()) if by_user.all() else 0.0


def block_diagonalise(
    H: Array, weights: Array, eligible: list[int], limit: int
) -> tuple[list[int], Array]:
    """Greedy selection among users of full rank, and the rotation of each user's N rows."""
    subcarriers, users, modes, _ = H.shape
    members: list[int] = []
    best = 0.0
    while (len(members) + 1) * modes <= limit:
        outside = [user for user in eligible if user not in members]
        scores = np.array([_capacity(H, weights, [*members, user]) for user in outside])
        if not outside or scores.max() <= best * (1 + TIE):
            break
        best = scores.max()
        members.append(outside[np.argmax(scores >= best * (1 - TIE))])
    rotations = np.tile(np.eye(modes, dtype=complex), (subcarriers, users, 1, 1))
    for f in range(subcarriers if members else 0):
        rotations[f, members] = _diagonalise(H[f], members)[0]
    return members, rotations
