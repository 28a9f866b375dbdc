"""WMMSE against zero-forcing and against NumPy, and the cost of many cells."""

import functools
import mmap
import multiprocessing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import numpy_wmmse
import pyguss
from harness import UMI_NOISE, UMI_POWER, check, data_file, print_table, ratio, side_by_side
from pyguss.channels import rayleigh

KINDS = [{"precoding": "rzf"}, {"method": "wmmse"}, {"precoding": "wmmse"}]


def true_mean(H: Any, **options: Any) -> float:
    selection = pyguss.select(H, **options)
    check(np.allclose(pyguss.evaluate(H, selection), selection.rates, atol=1e-9), "real rates")
    return float(selection.sum_rate.mean())


def one_cell() -> Iterator[list[str]]:
    cases: list[tuple[str, Any, dict[str, Any]]] = [
        (f"{K}x{M}, {snr_db} dB", rayleigh(K, M, count, seed=1), {"snr_db": snr_db})
        for K, M, count, snr_db in [
            (4, 4, 100_000, 10), (15, 10, 2000, 0), (15, 10, 2000, 20),
            (64, 16, 300, 0), (64, 16, 300, 30),
        ]
    ]  # fmt: skip
    rx = {"snr_db": 15, "axes": "batch user rx tx"}
    cases.append(("8 users x 4 x 16, 15 dB", rayleigh(4, 16, (300, 8), seed=1), rx))
    if (umi := data_file("umi_16users_2rx_16ant.npy")) is not None:
        real = {"power": UMI_POWER, "noise": UMI_NOISE, "axes": "sionna"}
        cases.append(("UMi, 16 users x 2 x 16", umi, real))
    for name, H, options in cases:
        yield [name, *(f"{true_mean(H, **options, **kind):.2f}" for kind in KINDS)]


def cell_options(drop: Any) -> dict[str, Any]:
    named = {name: drop[name] for name in ("power", "noise", "serving")}
    return {**named, "axes": "user cell tx subcarrier"}


def many_cells(drop: Any) -> Iterator[list[str]]:
    for name, kind in zip(
        ("Each cell alone", "Plain WMMSE", "Coordinated"), [{}, *KINDS[1:]], strict=True
    ):
        options = {**cell_options(drop), **kind}
        sent = "method" in kind or true_mean(drop["H"], link=pyguss.NRLink(2), **options)
        yield [
            name,
            f"{true_mean(drop['H'], **options):.1f}",
            "" if sent is True else f"{sent:.1f}",
        ]


def under_deadlines(drop: Any) -> Iterator[list[str]]:
    run = functools.partial(pyguss.select, drop["H"], **cell_options(drop), threads=1)
    first = float(np.median(side_by_side(functools.partial(run, deadline=0))))
    for times in (1.2, 2, 10, 20, 60):
        timed = functools.partial(run, precoding="wmmse", deadline=times * first)
        taken = np.median(side_by_side(timed, rounds=5)) / (times * first)
        yield [f"{times * first * 1e3:.0f}", f"{taken:.2f}", f"{timed().sum_rate.mean():.1f}"]


def against_numpy(drop: Any) -> Iterator[list[str]]:
    H = rayleigh(64, 16, 50, seed=1)
    run = functools.partial(pyguss.select, precoding="wmmse", threads=1)
    comparisons = [("64x16, 0 dB", 1, lambda: run(H, 1.0), lambda: numpy_wmmse.one_cell(H, 100))]
    if drop is not None:
        given, options = drop["H"][..., :2], cell_options(drop)
        scaled = given.transpose(3, 1, 0, 2) * np.sqrt(drop["power"] / drop["noise"])
        baseline = functools.partial(
            numpy_wmmse.many_cells, scaled.astype(complex, "C"), drop["serving"], 100
        )
        comparisons.append(("21 cells", 21, lambda: run(given, **options), baseline))
    for name, cells, ours, baseline in comparisons:
        rates = baseline()
        share = ours().sum_rate.mean() * cells / rates.mean()
        fast, slow = side_by_side(ours, baseline, rounds=7)
        times = (f"{np.median(seconds) / len(rates) * 1e3:.3g}" for seconds in (fast, slow))
        yield [name, *times, f"{ratio(slow, fast):.1f}", f"{share:.1%}"]


def resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE


def time_and_memory(cells: int) -> list[str]:
    serving = np.arange(10 * cells) // 10
    gains = np.where(serving[:, None] == np.arange(cells), 1.0, 0.3 / np.sqrt(cells))
    H = rayleigh(32, 8, (10 * cells, cells), seed=1)
    H *= gains[..., None, None]
    options = {"snr_db": 20, "axes": "user cell tx subcarrier", "serving": serving}
    before = resident_bytes()
    kept = pyguss.Scheduler(len(H), threads=1, **options)
    slot = kept.step(H)
    memory = resident_bytes() - before - H.nbytes  # less the scheduler's copy of H
    check(np.allclose(pyguss.evaluate(H, slot), slot.rates), "real rates")
    jobs = [functools.partial(pyguss.select, H, threads=n, **options) for n in (1, 2)]
    seconds = side_by_side(*jobs, kept.step, rounds=9)
    times = (f"{np.median(turns) * 1e3:.3g}" for turns in seconds)
    return [str(cells), f"{H.nbytes / 1e6:.1f}", *times, f"{memory / 1e6:.0f}"]


def by_cells() -> Iterator[list[str]]:
    """Each in a new process, whose growth is then the memory that it takes."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        yield from pool.imap(time_and_memory, (3, 9, 21, 57))


def main() -> None:
    drop = data_file("umi_21cells.npz")
    print_table(["Channels", "GUSS with rzf", "method wmmse", "precoding wmmse"], one_cell())
    if drop is not None:
        print_table(["21 cells", "bit/s/Hz a cell", "With table 2"], many_cells(drop))
        print_table(["Deadline, ms", "Share taken", "bit/s/Hz a cell"], under_deadlines(drop))
    with threadpool_limits(1):
        header = ["Case", "pyguss, ms", "NumPy, ms", "Times as fast", "Of NumPy's rate"]
        print_table(header, against_numpy(drop))
        header = ["Cells", "H, MB", "select, ms", "On two threads", "step()", "Memory, MB"]
        print_table(header, by_cells())


if __name__ == "__main__":
    main()
