"""Figures 5 to 11."""

from collections.abc import Iterator
from typing import Any

from pyguss import plot
from pyguss._paper.simulations import Simulations
from pyguss._sweep.table import SweepTable


def _draw(table: SweepTable, x: str, y: str, y_label: str | None = None) -> Any:
    ax = plot.sweep(table, x, y, ax=plot._new_axes())
    if y_label:
        ax.set_ylabel(y_label)
    return ax


def _swaps_and_deletes(table: SweepTable, x: str, deleting: tuple[str, ...]) -> Any:
    """Swaps and deletes in one figure, as curves of one column."""
    rows = [{**row, "method": "GUSS escapes a local optimum"} for row in table.where(method="GUSS")]
    rows += [
        {
            **row,
            "method": f"{method} deletes a redundant user",
            "with_swap": row["with_delete"],
            "with_swap_ci": row["with_delete_ci"],
        }
        for method in deleting
        for row in table.where(method=method)
    ]
    return _draw(SweepTable(rows), x, "with_swap", "Share of channels (%)")


def _swap_scans(table: SweepTable) -> Any:
    """Plots the paper's a: the swaps made, plus the last scan, which finds none."""
    scans = SweepTable({**row, "swaps": row["swaps"] + 1} for row in table)
    ax = _draw(scans, "users", "swaps", "Swap scans per channel, a")
    ax.legend(handlelength=3.5, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def figures(results: Simulations) -> Iterator[tuple[int, Any]]:
    yield 5, _draw(results.by_users, "users", "sum_rate")
    yield 6, _draw(results.by_users, "users", "streams", "Users served")
    yield 7, _swaps_and_deletes(results.moves_by_users, "users", ("GUSS", "GUS-nS"))
    greedy = SweepTable(row for row in results.by_snr if row["method"] != "Exhaustive")
    yield 8, _draw(greedy, "snr_db", "share", "Sum rate (% of the optimum)")
    yield 9, _swaps_and_deletes(results.by_snr, "snr_db", ("GUSS", "GUS-nS", "SWF"))
    yield 10, _swap_scans(results.swaps_by_antennas)
    yield 11, _swap_scans(results.swaps_by_snr)
