"""What planning for a link gains, and what limits on users and ports cost."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import pyguss
from harness import UMI_NOISE, UMI_POWER, Array, check, print_table, umi_slot

LINK = pyguss.NRLink()
SLOTS, WARM_UP = 1000, 200


def geometric_mean(H: Array, link: pyguss.NRLink | None, **options: Any) -> float:
    """Without a link, the plan is for Shannon rates, and each user's MCS is chosen afterwards."""
    scheduler = pyguss.Scheduler(
        64, UMI_POWER, noise=UMI_NOISE, link=link, **{"max_users": 16, **options}
    )
    total = np.zeros(64)
    for slot in range(SLOTS):
        selection = scheduler.step(H)
        rates = selection.rates
        if link is None:
            served = np.flatnonzero(selection.mask.any(axis=0))
            mcs = np.full(64, -1)
            mcs[served] = [LINK.mcs(selection.sinr[selection.users == user]) for user in served]
            scheduler.report(rates := selection.mask * np.where(mcs >= 0, LINK.efficiency[mcs], 0))
        elif slot % 100 == 0:
            check(
                (pyguss.evaluate(H, selection) == rates).all(), "every transport block is decodable"
            )
        total += rates.mean(axis=0) * (slot >= WARM_UP)
    return float(np.exp(np.log(total / (SLOTS - WARM_UP)).mean()))


def plans(H: Array) -> Iterator[list[str]]:
    fast = {"method": "guss-fast"}
    for name, link, options in [
        ("Correlation pairing, on 12 layers", LINK, {"method": "correlation", "max_users": 12}),
        ("One set, Shannon rates and then the MCS", None, {**fast, "subband": 17}),
        ("One set, with the link", LINK, {**fast, "subband": 17}),
        *(
            (f"With the link, {n} users a slot", LINK, {**fast, "max_scheduled": n})
            for n in (16, 24, 32, 48)
        ),
        ("With the link, no limit", LINK, fast),
        *(
            (f"{name}, {2 * link.ports} users", link, {**fast, "max_scheduled": 2 * link.ports})
            for name, link in [
                ("12 ports", pyguss.NRLink(ports=12)),
                ("16 ports", pyguss.NRLink(ports=16)),
                ("16 ports, contiguous", pyguss.NRLink(ports=16, contiguous=True)),
            ]
        ),
    ]:
        yield [name, f"{geometric_mean(H, link, **options):.3f}"]


def main() -> None:
    if (H := umi_slot()) is not None:
        print_table(["Plan", "Geometric-mean throughput, bit/s/Hz"], plans(H))


if __name__ == "__main__":
    main()
