"""Rate against time for every method; tabu and the exact search in detail.

With a file name as its argument, it also draws the first table.
"""

import functools
import sys
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

import pyguss
from harness import Array, check, paper_guss, print_table, ratio, side_by_side
from pyguss.channels import rayleigh

METHODS = ["correlation", "sus", "determinant", "decremental", "swf", "zfs", "gus-ns", "guss"]
METHODS += ["guss-fast", "tabu", "wmmse", "guss + wmmse", "exhaustive"]


def options_for(method: object) -> dict[str, object]:
    return {"precoding": "wmmse"} if method == "guss + wmmse" else {"method": method}


class Case:
    def __init__(self, name: str, H: Array, snr_db: Array | float) -> None:
        self.name, self.H, self.power = name, H, 10 ** (np.asarray(snr_db) / 10)
        self.best = self.run("exhaustive", threads=None)
        check(self.best.optimal.all(), "the exact search proves its result")

    def run(self, method: object, threads: int | None = 1) -> pyguss.Selection:
        return pyguss.select(self.H, self.power, threads=threads, **options_for(method))

    def share(self, method: object) -> float:
        rates = self.run(method, threads=None).sum_rate
        below = (rates <= self.best.sum_rate * (1 + 1e-9)).all()
        check(below or "wmmse" in str(method), f"{method} is not above the best set")
        return float(100 * rates.mean() / self.best.sum_rate.mean())

    @functools.cached_property
    def points(self) -> dict[str, tuple[float, float]]:
        """Each method's share of the optimum, and its microseconds per channel."""
        step = len(self.H) // 150 | 1
        H, power = self.H[::step], np.broadcast_to(self.power, len(self.H))[::step]
        jobs = [
            functools.partial(pyguss.select, H, power, threads=1, **options_for(m)) for m in METHODS
        ]
        times = np.median(side_by_side(*jobs, rounds=5), axis=1) / len(H) * 1e6
        return {m: (self.share(m), time) for m, time in zip(METHODS, times, strict=True)}


def every_method(cases: list[Case]) -> Iterator[list[str]]:
    for method in METHODS:
        points = (case.points[method] for case in cases)
        yield [method, *(cell for s, t in points for cell in (f"{s:.3f}", f"{t:,.1f}"))]


def correlation_at_best_layer_limit(case: Case) -> list[str]:
    """Correlation pairing would fill every antenna, which nobody deploys."""
    pair = functools.partial(pyguss.select, case.H, case.power, method="correlation")
    rates = [pair(max_users=n).sum_rate.mean() for n in range(case.H.shape[-1] + 1)]
    return [case.name, str(np.argmax(rates)), f"{100 * max(rates) / case.best.sum_rate.mean():.1f}"]


def beyond_guss(case: Case) -> list[str]:
    check((case.run("tabu").sum_rate >= case.run("guss").sum_rate - 1e-9).all(), "tabu >= GUSS")
    tabu, paper = side_by_side(lambda: case.run("tabu"), lambda: paper_guss(case.H, case.power))
    return [
        case.name,
        *(f"{case.share(pyguss.Tabu(moves)):.3f}" for moves in (10, 100, 1000)),
        f"{ratio(tabu, paper):.2f}",
        f"{case.best.stats.visited.mean():,.0f}",
        f"{pyguss.sum_capacity(case.H, case.power).mean() / case.best.sum_rate.mean():.1%}",
    ]


def draw(cases: list[Case], path: str) -> None:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    for ax, case in zip(figure.subplots(1, len(cases)), cases, strict=True):
        looks = pyguss.plot.styles(name.replace("guss + ", "") for name in METHODS)
        for (method, (share, time)), style in zip(case.points.items(), looks, strict=True):
            style |= {"linestyle": "none", "fillstyle": "full" if "+" in method else "none"}
            ax.plot(time, 100 - share, label=method, markersize=8, **style)
        ax.axhline(0, color="black", lw=0.8)
        ax.set(xscale="log", title=case.name, xlabel="Time per channel (µs)")
        ax.set_yscale("symlog", linthresh=1)
        ax.set_yticks([0, 1, 3, 10, 30], ["0", "1", "3", "10", "30"])
        ax.set_ylim(-0.4, 50)
        ax.set_ylabel("Sum rate below the zero-forcing optimum (%)")
        ax.grid(alpha=0.3)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    pyguss.plot.save(ax, path)


def main() -> None:
    cases = [
        Case(
            "15x10, 0-30 dB", rayleigh(15, 10, 7000, seed=1), np.repeat(np.arange(0, 31, 5), 1000)
        ),
        Case("32x8, 15 dB", rayleigh(32, 8, 2000, seed=1), 15.0),
    ]
    header = [cell for case in cases for cell in (f"{case.name}: % of the optimum", "us")]
    print_table(["Method", *header], every_method(cases))
    print_table(["Case", "Layers", "Correlation, %"], map(correlation_at_best_layer_limit, cases))
    header = [
        "Tabu, 10 moves: %",
        "100 moves",
        "1,000 moves",
        "Default tabu's time over the paper's",
    ]
    print_table(["Case", *header, "Sets visited", "Dirty paper"], map(beyond_guss, cases))
    if len(sys.argv) > 1:
        draw(cases, sys.argv[1])


if __name__ == "__main__":
    main()
