"""The numbers in the paper's text, beside ours."""

from collections.abc import Iterator

import numpy as np

from pyguss._paper import example
from pyguss._paper.simulations import Simulations
from pyguss._solve.select import select
from pyguss._sweep.table import SweepTable

HEADER = ("Figure", "Paper", "Ours, with 95 % interval", "Agrees")

Line = tuple[str, str, str, str]


def _line(name: str, paper: str, value: float, width: float = 0.0) -> Line:
    """They agree if our interval reaches any number that rounds to the paper's."""
    digits = len(paper.partition(".")[2])
    agrees = abs(value - float(paper)) <= width + 0.5 * 10.0**-digits
    ours = f"{value:.{digits + 1}f}" + (f" +- {width:.{digits + 1}f}" if width else "")
    return name, paper, ours, "yes" if agrees else "no"


def _mean(table: SweepTable, column: str, scale: float = 100.0) -> tuple[float, float]:
    """Over rows whose channels are independent."""
    width = np.linalg.norm(table[f"{column}_ci"]) / len(table)
    return scale * float(table[column].mean()), scale * float(width)


def _scans(table: SweepTable, position: int) -> tuple[float, float]:
    return float(table["swaps"][position]) + 1, float(table["swaps_ci"][position])


def _example() -> Iterator[Line]:
    for paper, ours in zip(("10.48", "27.13", "34.85"), example.thresholds(), strict=True):
        yield _line("Table I threshold, dB", paper, ours)
    powers = 10 * np.log10(select(example.CHANNEL, snr_db=27.14, method="zfs").powers)
    for user, paper in enumerate(("22.42", "22.26", "22.42")):
        yield _line(f"Power of user {user + 1} at 27.14 dB, dB", paper, powers[user])


def _by_snr(table: SweepTable) -> Iterator[Line]:
    guss, gus_ns = table.where(method="GUSS"), table.where(method="GUS-nS")
    yield _line("K = 15, 0-30 dB: GUSS, % of the optimum", "99.3", *_mean(guss, "share"))
    yield _line("K = 15, 0-30 dB: GUS-nS, % of the optimum", "98.2", *_mean(gus_ns, "share"))
    yield _line("K = 15, 0-30 dB: % with a swap", "43.1", *_mean(guss, "with_swap"))
    yield _line("K = 15, 0-30 dB: % with a delete, GUSS", "6.9", *_mean(guss, "with_delete"))
    yield _line("K = 15, 0-30 dB: % with a delete, GUS-nS", "4.2", *_mean(gus_ns, "with_delete"))
    swf = table.where(method="SWF")
    yield _line("K = 15, 0-30 dB: % with a delete, SWF", "0.0", *_mean(swf, "with_delete"))
    top = guss.where(snr_db=30)
    yield _line("K = 15, 30 dB: % with a swap", "63.8", *_mean(top, "with_swap"))
    yield _line("K = 15, 30 dB: swap scans, a", "2.04", *_scans(top, 0))


def _by_users(table: SweepTable) -> Iterator[Line]:
    guss, gus_ns = table.where(method="GUSS"), table.where(method="GUS-nS")
    for name, rows, paper in (("GUSS", guss, "0.43"), ("GUS-nS", gus_ns, "0.04")):
        gain = _mean(rows.where(users=14), "gain", scale=1)
        yield _line(f"K = 14, 15 dB: {name} over ZFS, bit/s/Hz", paper, *gain)
    yield _line("K = 8-20, 15 dB: % with a swap", "40.1", *_mean(guss, "with_swap"))
    yield _line("K = 8-20, 15 dB: % with a delete, GUSS", "7.1", *_mean(guss, "with_delete"))
    yield _line("K = 8-20, 15 dB: % with a delete, GUS-nS", "5.0", *_mean(gus_ns, "with_delete"))


def comparison(results: Simulations) -> Iterator[Line]:
    yield from _example()
    yield from _by_snr(results.by_snr)
    yield from _by_users(results.moves_by_users)
    sus = results.sus_thresholds
    best = str(sus["method"][sus["sum_rate"].argmax()])
    yield _line("K = 13, 15 dB: SUS's best threshold, in steps of 0.02", "0.44", float(best))
    scans = results.swaps_by_antennas
    yield _line("Figure 10: lowest a", "1.4", *_scans(scans, int(scans["swaps"].argmin())))
    yield _line("Figure 10: highest a", "1.85", *_scans(scans, int(scans["swaps"].argmax())))
