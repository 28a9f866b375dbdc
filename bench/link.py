"""What planning for a link gains, what a limit on users costs, and how feedback copes with age."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import pyguss
from harness import UMI_NOISE, UMI_POWER, Array, check, data_file, print_table, umi_slot

LINK = pyguss.NRLink()
SLOTS, WARM_UP = 1000, 200


def geometric_mean(H: Array, link: pyguss.NRLink | None, **options: Any) -> float:
    """Without a link, the plan is for Shannon rates, and each user's MCS is chosen afterwards."""
    scheduler = pyguss.Scheduler(64, UMI_POWER, noise=UMI_NOISE, max_users=16, link=link, **options)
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
            check((pyguss.evaluate(H, selection) == rates).all(), "every block is decodable")
        total += rates.mean(axis=0) * (slot >= WARM_UP)
    return float(np.exp(np.log(total / (SLOTS - WARM_UP)).mean()))


def plans(H: Array) -> Iterator[list[str]]:
    fast = {"method": "guss-fast"}
    for name, link, options in [
        ("Correlation pairing with the link, no limit", LINK, {"method": "correlation"}),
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


def staleness(series: Any) -> Iterator[list[str]]:
    H, gains = series["H"], np.mean(np.abs(series["H"]) ** 2, axis=(0, 1, 3))
    options = {"power": float(series["power"]), "noise": float(series["noise"]), "link": LINK}

    def run(age: int, share: float) -> pyguss.Run:
        runs = pyguss.schedule(H, age=age, methods="guss-fast", csi_error=share * gains, **options)
        return runs["guss-fast"]

    for age in (0, 1, 4, 10):
        ours = run(age, 0.0)
        best = max(run(age, share).cell_throughput for share in np.logspace(-4, -0.5, 8))
        streams = (ours.selection.users >= 0).sum(axis=-1).mean()
        figures = f"{ours.block_errors:.1%}", f"{ours.cell_throughput:.1f}", f"{streams:.1f}"
        yield [str(age), *figures, f"{ours.cell_throughput / best:.0%}"]


def main() -> None:
    if (H := umi_slot()) is not None:
        print_table(["Plan", "Geometric-mean throughput, bit/s/Hz"], plans(H))
    if (series := data_file("umi_series.npz")) is not None:
        header = ["Block errors", "Cell, bit/s/Hz", "Streams", "Of the best fixed csi_error"]
        print_table(["Age, slots", *header], staleness(series))


if __name__ == "__main__":
    main()
