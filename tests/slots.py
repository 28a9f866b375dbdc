"""The rules of a slot, checked from their definitions, and random slots to check them on."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import pyguss
from pyguss.channels import rayleigh

AXES = "... subcarrier user tx"
WITH_RX = "... subcarrier user rx tx"


def assert_keeps_the_rules(H, slot, power, **options):
    """For one slot: H is (subcarriers, K, [N,] M)."""
    link, users = options.get("link"), np.arange(H.shape[1])
    ranks = (slot.users[..., None] == users).sum(axis=1)
    assert ranks.any(axis=0).sum() <= options.get("max_scheduled", np.inf)
    assert (ranks.sum(axis=1) <= options.get("max_users", np.inf)).all()
    assert not (slot.mask & ~np.asarray(options.get("eligible", True))).any()
    assert (slot.mask | ~np.asarray(options.get("required", False))).all()
    loads = np.sum(np.abs(slot.precoder) ** 2, axis=-1)
    assert (loads.sum(axis=-1) <= power * (1 + 1e-9)).all()
    assert (loads <= options.get("antenna_power", np.inf) * (1 + 1e-9)).all()
    bundle = 1 if link is None else link.bundle
    assert_array_equal(slot.precoder, slot.precoder[np.arange(len(H)) // bundle * bundle])
    width = options.get("subband", 1)
    assert_array_equal(slot.users, slot.users[np.arange(len(H)) // width * width])
    assert_allclose(pyguss.evaluate(H, slot), slot.rates, rtol=1e-6, atol=1e-9)
    assert (slot.rates <= ranks * (options.get("max_rate", 1e3) + 6e-5)).all()
    backlog = np.broadcast_to(options.get("backlog", np.inf), len(users))
    assert not ranks[:, backlog == 0].any()
    if link is None:
        assert (slot.rates.mean(axis=0) <= backlog).all()
        return
    sent = slot.rates > 0
    assert (sent | ~slot.mask | np.any(options.get("required", [False]), axis=0)).all()
    needs_min_rate = sent | options.get("required", False)
    assert (slot.rates >= needs_min_rate * options.get("min_rate", 0) - 6e-5).all()
    for user in np.flatnonzero(ranks.any(axis=0)):
        positions = np.flatnonzero(ranks[:, user])
        (rank,), (_,) = set(ranks[positions, user]), set(slot.mcs[positions, user])
        assert not link.contiguous or positions[-1] - positions[0] + 1 == len(positions)
        if link.ports is not None:
            ports = slot.ports[slot.users == user].reshape(-1, rank)
            assert (ports == ports[0]).all()
    assert (slot.ports is None) == (link.ports is None)
    if link.ports is not None:
        assert_array_equal(slot.ports < 0, slot.users < 0)
        assert slot.ports.max(initial=0) < link.ports
        assert all(len(set(row[row >= 0])) == (row >= 0).sum() for row in slot.ports)


def random_slot(seed):
    """A channel, a power and any mixture of options."""
    rng = np.random.default_rng(seed)

    def maybe(chance=0.35):
        return rng.random() < chance

    subcarriers, users, antennas = rng.integers(1, [10, 14, 9])
    shape = (subcarriers, users, rng.integers(2, 4)) if maybe() else (subcarriers, users)
    H = rayleigh(shape[-1], antennas, shape[:-1], seed=rng)
    gains = 10 ** rng.uniform(-1.5, 0, users) * 10 ** rng.normal(0, 0.3, (subcarriers, users))
    gains *= rng.random(gains.shape) > 0.1 * maybe()
    if maybe(0.15):
        H = H[:, rng.integers(0, users, users)] + 10 ** rng.uniform(-9, -1) * H
    H = H * gains.reshape(subcarriers, users, *[1] * (H.ndim - 2))
    power = 10 ** rng.uniform(*((-5, 14) if maybe(0.1) else (0, 4)))
    method = rng.choice(["guss", "guss-fast", "guss-fast", "zfs", "tabu", "correlation", "sus"])
    options = {"method": str(method), "axes": WITH_RX if H.ndim == 4 else AXES}
    if maybe(0.7):
        ports = int(rng.integers(1, 9)) if maybe(0.5) else None
        bundle = int(rng.integers(2, 5)) if maybe() else 1
        rules = {"ports": ports, "contiguous": maybe(0.5), "bundle": bundle}
        options["link"] = pyguss.NRLink(rng.integers(1, 5), **rules)
        if bundle > 1 and maybe(0.8):
            H = H[np.arange(subcarriers) // bundle * bundle] + 0.1 * H
    elif maybe(0.2):
        options["precoding"] = "rzf"
    if "link" in options and seed % 7 == 0:
        options["precoding"] = "rzf"
    choices = {
        "max_scheduled": int(rng.integers(0, users + 1)),
        "backlog": rng.choice([0, 1e-5, 0.1, 1, 5, np.inf], users) * rng.uniform(0.5, 1, users),
        "max_users": int(rng.integers(1, antennas + 1)),
        "eligible": rng.random((subcarriers, users)) < 0.8,
        "max_rate": rng.uniform(2, 6),
        "antenna_power": power / antennas * rng.uniform(0.8, 2),
    }
    if method != "sus":
        choices["weights"] = 10 ** rng.normal(0, rng.choice([0.3, 6]), users)
        choices["min_rate"] = rng.uniform(0, 2)
    if method not in ("sus", "correlation"):
        choices["subband"] = int(rng.integers(2, 5)) * getattr(options.get("link"), "bundle", 1)
        choices["start"] = rng.random((subcarriers, users)) < 0.4
    options |= {name: value for name, value in choices.items() if maybe()}
    if maybe(0.1):
        options["deadline"] = 0.0
    if method != "sus" and maybe(0.2):
        start, end = np.sort(rng.integers(0, subcarriers + 1, (2, users)), axis=0)
        positions = np.arange(subcarriers)[:, None]
        options["required"] = (start <= positions) & (positions < end) & (rng.random(users) < 0.25)
    return H, power, options


def check_random_slot(seed):
    """False if the required users were refused."""
    H, power, options = random_slot(seed)
    try:
        slot = pyguss.select(H, power, **options)
    except ValueError as error:
        if "required" in options and "required users" in str(error):
            return False
        raise
    assert_keeps_the_rules(H, slot, power, **options)
    return True
