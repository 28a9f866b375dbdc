"""Random channels for tests and simulations."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyguss._problem import checks
from pyguss._system.resources import require_memory
from pyguss._types import Complexes, Shape

__all__ = ["correlated", "rayleigh"]

Size = int | Sequence[int] | None
Seed = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None

_PATH_LOSS = checks.Range(-1000.0, 1000.0, "from -1000 to 1000 (dB)")


def _shape(size: Any) -> Shape:
    if size is None:
        return ()
    return tuple(checks.integer("size", n, 0) for n in (size if np.ndim(size) else [size]))


def rayleigh(num_users: int, num_antennas: int, size: Size = None, seed: Seed = None) -> Complexes:
    """Channels `(*size, num_users, num_antennas)` with independent CN(0, 1) entries."""
    shape = (
        *_shape(size),
        checks.integer("num_users", num_users, 1),
        checks.integer("num_antennas", num_antennas, 1),
    )
    require_memory(16.0 * math.prod(shape), f"a channel array of shape {shape}")
    try:
        generator = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        message = f"seed is {seed!r}; it must be an integer from 0, or a NumPy generator"
        raise type(error)(message) from None
    parts = generator.standard_normal((*shape, 2))
    parts *= math.sqrt(0.5)
    return parts.view(np.complex128)[..., 0]


def correlated(
    num_users: int,
    num_antennas: int,
    slots: int,
    *,
    correlation: ArrayLike = 0.9,
    path_loss_db: ArrayLike = 0.0,
    size: Size = None,
    seed: Seed = None,
) -> Complexes:
    """Rayleigh fading over time: `(slots, *size, num_users, num_antennas)`.

    ``h[t] = correlation * h[t - 1] + sqrt(1 - correlation^2) * innovation``, stationary from the
    first slot, with mean entry power ``10^(-path_loss_db / 10)``. Both are scalars or per user.
    For Jakes' model, the correlation is ``J0(2 pi * Doppler shift * slot length)``. The `size`
    axes, such as subcarriers, fade independently.
    """
    users = (checks.integer("num_users", num_users, 1),)
    memory = np.asarray(checks.reals("correlation", correlation, checks.FRACTION, users))
    loss = np.asarray(checks.reals("path_loss_db", path_loss_db, _PATH_LOSS, users))
    H = rayleigh(num_users, num_antennas, (checks.integer("slots", slots, 0), *_shape(size)), seed)
    H[1:] *= np.sqrt(1.0 - memory**2)[..., None]
    for slot in range(1, slots):
        H[slot] += memory[..., None] * H[slot - 1]
    H *= 10.0 ** (-loss[..., None] / 20.0)
    return H
