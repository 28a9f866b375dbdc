"""The search over a slot: its share of the optimum, its time, and its result under deadlines."""

import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import pyguss
from harness import (
    ROOT,
    UMI_NOISE,
    UMI_POWER,
    Array,
    check,
    print_table,
    ratio,
    side_by_side,
    umi_slot,
)
from pyguss import NRLink

sys.path.append(str(ROOT / "tests"))
from enumeration import shares_of_the_optimum

UMI = {"power": UMI_POWER, "noise": UMI_NOISE, "max_users": 16, "method": "guss-fast"}
NR_RULES = {"link": NRLink(ports=16, contiguous=True), "max_scheduled": 32}
STEPS_A_TURN = 8


def optimum() -> Iterator[list[str]]:
    for name, link, most, queued in [
        ("3 users", None, 3, False),
        ("3 users, queues", None, 3, True),
        ("Link, 3 users", NRLink(), 3, False),
        ("Link, queues", NRLink(), None, True),
        ("Link, 2 ports", NRLink(ports=2), None, False),
        ("Link, 2 ports, contiguous, 4 users, queues", NRLink(ports=2, contiguous=True), 4, True),
    ]:
        both = (shares_of_the_optimum(200, link, most, queued, m) for m in ("guss-fast", "guss"))
        yield [name, *(f"{100 * shares.mean():.1f} ({100 * shares.min():.0f})" for shares in both)]


def stepper(H: Array, queued: bool, threads: int, **options: Any) -> Any:
    scheduler = pyguss.Scheduler(64, **UMI, threads=threads, **options)
    rng = np.random.default_rng(0)

    def steps() -> pyguss.Selection:
        for backlog in rng.exponential(1, (STEPS_A_TURN, 64)):
            selection = scheduler.step(H, backlog=backlog if queued else None)
        return selection

    for _ in range(25):
        selection = steps()
    check(np.allclose(pyguss.evaluate(H, selection), selection.rates), "real rates")
    return steps


def times(H: Array) -> Iterator[list[str]]:
    fair = stepper(H, False, 1, max_rate=7.4)
    for name, queued, options in [
        ("Link, 32 users", False, {"link": NRLink(), "max_scheduled": 32}),
        ("Link, 32 users, 16 ports, contiguous", False, NR_RULES),
        ("Link, queues", True, {"link": NRLink()}),
        ("Link, queues, 32 users", True, {"link": NRLink(), "max_scheduled": 32}),
        ("All of these", True, NR_RULES),
    ]:
        jobs = [stepper(H, queued, threads, **options) for threads in (1, 2)]
        plain, one, two = side_by_side(fair, *jobs, rounds=60)
        yield [name, f"{ratio(one, plain):.2f}", f"{ratio(one, two):.2f}"]


def deadlines(H: Array) -> Iterator[list[str]]:
    gains = np.mean(np.sum(np.abs(H) ** 2, axis=-1), axis=0) * UMI_POWER / UMI_NOISE
    weights = 1 / np.clip(np.log2(1 + gains / 16), 0.3, 7.4)
    backlogs = np.random.default_rng(0).exponential(1, (100, 64))
    H = np.ascontiguousarray(H)
    options = {**UMI, **NR_RULES, "weights": weights, "axes": "subcarrier user tx", "threads": 1}

    def run(backlog: Array, deadline: float | None) -> Array:
        started = time.perf_counter()
        rates = pyguss.select(H, backlog=backlog, deadline=deadline, **options).rates
        seconds = time.perf_counter() - started
        return np.array([np.minimum(rates.mean(axis=0), backlog) @ weights, seconds])

    for share in (0.25, 0.5, 0.75):
        shares = [run(b, share * own[1]) / own for b in backlogs for own in [run(b, None)]]
        kept, taken = np.mean(shares, axis=0)[0], np.median(shares, axis=0)[1]
        yield [f"{share:.2f}", f"{100 * kept:.0f}", f"{taken:.2f}"]


def main() -> None:
    print_table(["Rules", "guss-fast: % of the optimum (worst)", "guss"], optimum())
    if (H := umi_slot()) is not None:
        print_table(["Rules", "Time over the fair slot's", "Gain of a second thread"], times(H))
        print_table(["Deadline, of its own time", "Objective, %", "Time taken"], deadlines(H))


if __name__ == "__main__":
    main()
