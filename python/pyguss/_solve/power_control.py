"""Turns interfering streams down until none is above its highest SINR.

A stream keeps the share min(reach * (1 + interference), 1) of its power. Repeating that from full
power only ever lowers the shares, and leaves no stream below the SINR that it may have or had.
"""

import numpy as np

from pyguss._types import Floats

_MOST_ROUNDS = 200
_STEPS_PER_LEAP = 25  # about as dear as one


def _leap(gains: Floats, reach: Floats, shares: Floats) -> Floats:
    """Nearly to where the steps would end if no further stream came to its limit."""
    falling = (shares > 0) & (shares < 1)
    # Solving for ratios to the present shares keeps the digits of the small ones.
    own = np.divide(reach, shares, out=np.zeros(shares.shape), where=falling)
    system = (1 + 1e-14) * np.eye(shares.shape[-1]) - own[..., None] * gains * shares[..., None, :]
    ratios = np.linalg.solve(system, np.where(falling, own, 1.0)[..., None])[..., 0]
    short_of_it = 1e-6  # so that rounding cannot carry a share past its end
    ratios = np.clip(ratios, 0, 1) * (1 - short_of_it) + short_of_it
    return np.where(falling, shares * ratios, shares)


def shares_within(gains: Floats, highest: Floats) -> Floats:
    """`gains[..., i, j]` is what stream i hears of stream j over its noise, and is overwritten."""
    own = np.arange(highest.shape[-1])
    signal = gains[..., own, own]
    reach = np.divide(highest, signal, out=np.ones(highest.shape), where=highest < signal)
    gains[..., own, own] = 0.0
    shares = np.ones(highest.shape)
    for _ in range(_MOST_ROUNDS):
        for _ in range(_STEPS_PER_LEAP):
            last, shares = shares, np.minimum(reach * (1 + (gains @ shares[..., None])[..., 0]), 1)
            if (shares >= last * (1 - 1e-13)).all():
                return shares
        shares = _leap(gains, reach, shares)  # steps crawl where interference outweighs noise
    return shares
