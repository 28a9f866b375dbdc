"""Long runs of the closed loop, beside a plain outer loop: stale channels, late acks and losses."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import pyguss
from harness import Array, data_file, print_table
from pyguss.channels import correlated

Losses = Callable[[int, int], Any]  # from the slot and the number of users: whose block is lost
PLAIN_STEP_DB = 0.8


def nothing(slot: int, users: int) -> bool:
    return False


def outage(slot: int, users: int) -> bool:
    return 300 <= slot < 310


def at_random(share: float) -> Losses:
    return lambda slot, users: np.random.default_rng(slot).random(users) < share


def first_user(slot: int, users: int) -> Array:
    return np.arange(users) == 0


def run(
    H: Array,
    slots: int,
    plain: bool = False,
    age: int = 0,
    delay: int = 0,
    lost: Losses = nothing,
    noise: float = 1.0,
    rise: tuple[int, float] = (0, 0.0),
    **options: Any,
) -> tuple[Array, Array]:
    """By slot and user: the rates delivered, and those sent. The series runs forth and back.

    The plain loop has an offset for each user, with fixed steps. It takes reports in order.
    `rise` is a slot from which on there is more interference than is known, and by how many dB.
    """
    users, period = H.shape[-2], 2 * len(H) - 2
    scheduler = pyguss.Scheduler(
        users, noise=noise, link=pyguss.NRLink(), method="guss-fast", threads=1, **options
    )
    offsets_db, pending = np.zeros(users), deque[tuple[Array, Array]]()
    delivered, sent = np.zeros((2, slots, users))
    for slot in range(slots):
        known, true = (H[min(t % period, -t % period)] for t in (slot, slot + age))
        selection = scheduler.step(known, noise=noise * 10 ** (offsets_db / 10))
        real = noise * 10 ** (rise[1] / 10 * (slot >= rise[0]))
        sent[slot] = selection.rates.reshape(-1, users).mean(axis=0)
        decoded = pyguss.evaluate(true, selection, real).reshape(-1, users).any(axis=0)
        decoded &= ~np.asarray(lost(slot, users))
        delivered[slot] = sent[slot] * decoded
        pending.append((sent[slot] > 0, decoded))
        if slot < delay:
            continue
        served, decoded = pending.popleft()
        if plain:
            offsets_db += served * PLAIN_STEP_DB * (~decoded - options.get("bler_target", 0.1))
        else:
            scheduler.report(acks=decoded, slot=slot - delay)
    return delivered, sent


def cases() -> Iterator[tuple[str, Array, slice, dict[str, Any]]]:
    """A name, the channels, the slots that count, and how to run them."""
    if (series := data_file("umi_series.npz")) is not None:
        H, umi = series["H"], {"power": float(series["power"]), "noise": float(series["noise"])}
        for age in (0, 1, 4, 10):
            yield f"Age {age}", H, slice(400, 1200), {**umi, "age": age}
        for age in (4, 10):
            yield f"Age {age}, the first 40 slots", H, slice(0, 40), {**umi, "age": age}
        for delay in (4, 8):
            late = {**umi, "age": 4, "delay": delay}
            yield f"Age 4, acks {delay} slots late", H, slice(400, 1200), late
        for target in (0.1, 0.01):
            options = {**umi, "age": 1, "lost": outage, "bler_target": target}
            yield f"Age 1, target {target}", H, slice(200, 300), options
            yield "… and the 100 slots after an outage of 10", H, slice(310, 410), options
        jammed = {**umi, "age": 1, "rise": (300, 10.0)}
        yield "Age 1, the 100 slots after 10 dB more interference", H, slice(300, 400), jammed
        lossy = {**umi, "age": 1, "lost": at_random(0.15)}
        yield "Age 1, 15 % lost at random", H, slice(400, 1200), lossy
    H = correlated(8, 4, 900, correlation=0.95, seed=0)
    for share in (0.15, 0.3):
        lossy = {"snr_db": 20, "lost": at_random(share)}
        yield f"8x4, {share:.0%} lost at random", H, slice(600, 3000), lossy
    dead = {"snr_db": 25, "lost": first_user}
    yield "4x4, one user never acks", correlated(4, 4, 1200, seed=0), slice(200, 1200), dead


def rows() -> Iterator[list[str]]:
    for name, H, counted, options in cases():
        row = [name]
        for plain in (False, True):
            delivered, sent = (x[counted] for x in run(H, counted.stop, plain, **options))
            failed = 1 - np.count_nonzero(delivered) / max(np.count_nonzero(sent), 1)
            row += [f"{delivered.sum(axis=1).mean():.1f}", f"{100 * failed:.1f}"]
        yield row


if __name__ == "__main__":
    print_table(["Case", "Cell, bit/s/Hz", "Failed, %", "Plain loop", "Failed, %"], rows())
