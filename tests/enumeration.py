"""The best plan of a small slot, by trying every set on every subband."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

import pyguss

Array = NDArray[Any]
AXES = "... subcarrier user tx"


def every_plan(subbands: int, users: int, layers: int) -> Array:
    """(plans, subbands, users) masks."""
    sets = np.array([s for s in itertools.product([False, True], repeat=users) if sum(s) <= layers])
    return sets[np.indices([len(sets)] * subbands).reshape(subbands, -1).T]


def keeps_the_rules(
    plans: Array, link: pyguss.NRLink | None, max_users_per_slot: int | None
) -> Array:
    users = plans.shape[-1]
    valid = plans.any(axis=1).sum(axis=-1) <= (max_users_per_slot or users)
    if link is not None and link.contiguous:
        valid &= (np.diff(plans, axis=1, prepend=False, append=False).sum(axis=1) <= 2).all(axis=-1)
    if link is not None and link.ports is not None:
        co_scheduled = np.einsum("pfi,pfj->pij", plans, plans) & ~np.eye(users, dtype=bool)
        fits = np.zeros(len(plans), dtype=bool)
        for ports in itertools.product(range(link.ports), repeat=users):
            fits |= ~(co_scheduled & np.equal.outer(ports, ports)).any(axis=(1, 2))
        valid &= fits
    return valid


def delivered(selection: pyguss.Selection, weights: Array, backlog: Array | None) -> Array:
    rates = selection.rates.mean(axis=-2)
    return (rates if backlog is None else np.minimum(rates, backlog)) @ weights


def shares_of_the_optimum(
    count: int,
    link: pyguss.NRLink | None,
    max_users_per_slot: int | None,
    queued: bool,
    method: str,
    shape: tuple[int, int, int] = (3, 5, 2),
) -> Array:
    """For random slots. Every plan gets its powers and MCSs from `precode`."""
    subbands, users, antennas = shape
    plans = every_plan(*shape)
    plans = plans[keeps_the_rules(plans, link, max_users_per_slot)]
    plain = None if link is None else pyguss.NRLink(link.table)
    shares = []
    for seed in range(count):
        rng = np.random.default_rng(seed)
        H = pyguss.channels.rayleigh(users, antennas, subbands, seed=rng)
        H *= 10 ** rng.uniform(-0.75, 0, (users, 1))
        weights = rng.uniform(0.5, 2, users)
        backlog = rng.exponential(2, users) if queued else None
        options = {"snr_db": 20, "weights": weights, "backlog": backlog, "axes": AXES}
        ours = pyguss.select(
            H, link=link, max_scheduled=max_users_per_slot, method=method, **options
        )
        every = pyguss.precode(
            np.broadcast_to(H, (len(plans), *H.shape)), plans, link=plain, **options
        )
        value = delivered(ours, weights, backlog)
        shares.append(value / max(value, delivered(every, weights, backlog).max()))
    return np.array(shares)
