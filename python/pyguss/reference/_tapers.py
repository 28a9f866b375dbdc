"""Under uneven antenna limits: zero-forcing on the channel with its weak antennas turned down."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyguss.reference._power import Array
from pyguss.reference._result import Result, Stats


def _even_load(limits: Array, power: Array) -> Array:
    """The least level at which the sum of min(limit, level) is all that can be spent."""
    low, high = 0 * power, power
    for _ in range(200):
        level = (low + high) / 2
        enough = np.minimum(limits, level).sum(axis=-1, keepdims=True) >= power * (1 - 1e-15)
        low, high = np.where(enough, low, level), np.where(enough, level, high)
    return high


def _merged(first: Result, second: Result, subband: int) -> Result:
    gain = np.asarray(second.objective - first.objective * (1 + 1e-9))
    for start in range(0, gain.shape[-1] if gain.ndim else 0, subband):
        gain[..., start : start + subband] = gain[..., start : start + subband].sum(-1)[..., None]
    streams = max(first.users.shape[-1], second.users.shape[-1])
    stream_axis = {"users": -1, "precoder": -1, "combiner": -2}

    def pick(name: str) -> Any:
        both = [np.asarray(getattr(result, name)) for result in (first, second)]
        if name == "stats":
            return Stats(*np.where(gain > 0, both[1], both[0]))
        for i, values in enumerate(both if name in stream_axis else []):
            widths = [(0, 0)] * values.ndim
            widths[stream_axis[name]] = (0, streams - values.shape[stream_axis[name]])
            both[i] = np.pad(values, widths, constant_values=-1 if name == "users" else 0)
        wins = gain.reshape(*gain.shape, *[1] * (both[0].ndim - gain.ndim)) > 0
        return np.where(wins, both[1], both[0])

    merged = Result(**{name: pick(name) for name in vars(first)})
    used = (merged.users >= 0).sum(axis=-1).max(initial=0)
    return replace(
        merged,
        users=merged.users[..., :used],
        precoder=merged.precoder[..., :used],
        combiner=merged.combiner[..., :used, :],
    )


def best_taper(select: Callable[..., Result], H: Array, options: dict[str, Any]) -> Result:
    own_axes = 3 if options["rx"] else 2
    limits = np.broadcast_to(options["antenna_power"], (*H.shape[:-own_axes], H.shape[-1]))
    budget = np.minimum(options["power"], limits.sum(axis=-1))[..., None]
    load = _even_load(limits, budget)
    uneven = (limits < 0.45 * load).any(axis=-1, keepdims=True)
    if not uneven.any():
        return select(H, **options)
    shares = np.where(uneven, np.minimum(limits / load, 1), 1)
    noise = options["noise"] + np.asarray(options["csi_error"]) * budget
    results = []
    for taper in (np.sign(shares), shares, shares * (shares >= 0.45)):
        seen = np.where(taper > 0, limits / np.where(taper > 0, taper, 1), 1e-30 * load)
        gains = np.sqrt(taper).reshape(*taper.shape[:-1], *[1] * (own_axes - 1), -1)
        changed = {"antenna_power": seen, "noise": noise, "csi_error": 0.0}
        try:
            found = select(H * gains, **{**options, **changed})
        except ValueError:  # the required users need those antennas
            continue
        precoder = found.precoder * np.sqrt(taper)[..., None]
        owners = found.users[..., None] == np.arange(found.rates.shape[-1])
        powers = np.einsum("...n,...nk->...k", np.sum(np.abs(precoder) ** 2, axis=-2), owners)
        results.append(replace(found, precoder=precoder, powers=powers))
    if not results:
        raise ValueError("the required users cannot be served")
    best = results[0]
    for result in results[1:]:
        best = _merged(best, result, options["subband"])
    return best
