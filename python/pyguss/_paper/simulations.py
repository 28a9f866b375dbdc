"""The sweeps behind Section VI of the paper."""

from pathlib import Path
from typing import Any, NamedTuple

from pyguss._problem.methods import SUS
from pyguss._sweep.sweep import sweep
from pyguss._sweep.table import SweepTable

_SNRS = range(0, 31, 5)
_PAPER_TRIALS = 10_000
_PAPER_TRIALS_BY_SNR = 1_000_000
# The exact searches are what takes time, so the default run has fewer trials of those alone.
_QUICK_TRIALS_BY_USERS = 500
_QUICK_TRIALS_BY_SNR = 4_000
_GREEDY = {"GUSS": "guss", "GUS-nS": "gus-ns", "ZFS": "zfs"}


class Simulations(NamedTuple):
    by_users: SweepTable  # Figures 5 and 6
    moves_by_users: SweepTable  # Figure 7
    by_snr: SweepTable  # Figures 8 and 9
    swaps_by_antennas: SweepTable  # Figure 10
    swaps_by_snr: SweepTable  # Figure 11
    sus_thresholds: SweepTable


def simulate(folder: Path, full: bool, trials: int | None, **running: Any) -> Simulations:
    """Keeps checkpoints in `folder` until all is done, so that a stopped run resumes."""
    checkpoints: list[Path] = []

    def run(label: str, count: int, *grid: Any, **options: Any) -> SweepTable:
        # Each sweep has a seed of its own, which makes their errors independent.
        seed, count = len(checkpoints), trials or count
        checkpoints.append(folder / f"checkpoint-{seed}-{count}.json")
        options.update(trials=count, seed=seed, checkpoint=checkpoints[-1], progress=f"{label:<20}")
        return sweep(*grid, **options | running)

    users = range(8, 21)
    exact = {"Exhaustive": "exhaustive", **_GREEDY}
    by_users_trials = _PAPER_TRIALS if full else _QUICK_TRIALS_BY_USERS
    by_snr_trials = _PAPER_TRIALS_BY_SNR if full else _QUICK_TRIALS_BY_SNR
    alphas = {f"{percent / 100:.2f}": SUS(percent / 100) for percent in range(36, 55, 2)}
    results = Simulations(
        run("Figures 5, 6", by_users_trials, users, 10, 15, {**exact, "SUS": SUS(0.44)}),
        run("Figure 7", _PAPER_TRIALS, users, 10, 15, _GREEDY, baseline="ZFS"),
        SweepTable(
            row
            for snr in _SNRS
            for row in run(
                f"Figures 8, 9: {snr} dB",
                by_snr_trials,
                15,
                10,
                snr,
                {**exact, "SWF": "swf", "Tabu": "tabu"},
            )
        ),
        run("Figure 10", _PAPER_TRIALS, range(10, 41, 5), (5, 10), 15, {"GUSS": "guss"}),
        run("Figure 11", _PAPER_TRIALS, range(10, 51, 5), 10, _SNRS, {"GUSS": "guss"}),
        run("SUS's threshold", _PAPER_TRIALS, 13, 10, 15, alphas),
    )
    for checkpoint in checkpoints:
        checkpoint.unlink()
    return results
