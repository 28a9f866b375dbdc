"""What one precoder for a bundle delivers, and the time and memory of a 100 MHz slot."""

import functools
import resource
from collections.abc import Iterator

import numpy as np

import pyguss
from harness import (
    UMI_NOISE,
    UMI_POWER,
    Array,
    check,
    data_file,
    print_table,
    side_by_side,
    umi_slot,
)

UMI = {"power": UMI_POWER, "noise": UMI_NOISE, "method": "guss-fast", "threads": 1}
PRBS = 273


def rates(drop: Array) -> Iterator[list[str]]:
    H = np.moveaxis(drop[0, :, :, 0, :, 0, :], -1, 0)
    for bundle in (1, 2, 4):
        row = [str(bundle)]
        for channel in (H[:, :, :1], H):
            link = pyguss.NRLink(bundle=bundle)
            slot = pyguss.select(
                channel, **UMI, link=link, max_users=8, axes="subcarrier user rx tx"
            )
            check(
                (pyguss.evaluate(channel, slot) == slot.rates).all(),
                "every transport block is decodable",
            )
            row.append(f"{slot.sum_rate.mean():.1f}")
        yield row


def whole_band(subbands: Array) -> Array:
    """A channel for each resource block, interpolated between the subbands'."""
    places = np.linspace(0, len(subbands) - 1, PRBS, endpoint=False)
    H = np.empty((PRBS, *subbands.shape[1:]), subbands.dtype)
    for prb, (below, part) in enumerate(zip(*np.divmod(places, 1), strict=True)):
        H[prb] = (1 - part) * subbands[int(below)] + part * subbands[int(below) + 1]
    return H


def step(H: Array) -> list[str]:
    link, before = pyguss.NRLink(ports=16, bundle=4), resource.getrusage(resource.RUSAGE_SELF)
    scheduler = pyguss.Scheduler(64, **UMI, link=link, subband=16, max_scheduled=32)
    for _ in range(50):
        slot = scheduler.step(H)
    grown = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before.ru_maxrss
    check((pyguss.evaluate(H, slot) == slot.rates).all(), "every transport block is decodable")
    seconds = side_by_side(functools.partial(scheduler.step, H), scheduler.step, rounds=60)
    return [*(f"{1e3 * value:.1f}" for value in np.median(seconds, axis=1)), f"{grown / 1e3:.0f}"]


def main() -> None:
    if (H := umi_slot()) is not None:
        print_table(
            ["New channel, ms", "Same channel, ms", "Peak memory, MB"], [step(whole_band(H))]
        )
    if (drop := data_file("umi_16users_2rx_16ant.npy")) is not None:
        print_table(["Bundle", "One antenna a user, bit/s/Hz", "Two"], rates(drop))


if __name__ == "__main__":
    main()
