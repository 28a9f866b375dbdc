"""Figures of sweeps, with matplotlib. Curves differ in dash and marker, so they survive grey."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pyguss._problem import checks
from pyguss._sweep.table import KEYS, SweepTable
from pyguss._system.atomic import PathLike, atomic_writer, require_writable
from pyguss._system.extras import require

__all__ = ["save", "styles", "sweep"]

_FORMAT_NOTE = "pyguss figure, format version 1"
_NOTE_FIELD = {".png": "Software", ".pdf": "Creator", ".svg": "Creator"}
_X_LABELS = {"users": "Users, K", "antennas": "Transmit antennas, M", "snr_db": "Transmit SNR (dB)"}
_Y_LABELS = {
    "sum_rate": "Sum rate (bit/s/Hz)",
    "objective": "Weighted sum rate (bit/s/Hz)",
    "streams": "Streams served",
    "swaps": "Swaps per channel",
    "with_swap": "Channels with a swap (%)",
    "with_delete": "Channels with a delete (%)",
    "gain": "Gain over {} (bit/s/Hz)",
    "share": "Sum rate (% of {})",
}
_KEY_FORMATS = {"users": "K = {}", "antennas": "M = {}", "snr_db": "{:g} dB", "method": "{}"}


def styles() -> Iterator[dict[str, Any]]:
    """Keyword arguments for `Axes.plot`, one distinct set for each curve."""
    colours = ["#000000", "#0072b2", "#d55e00", "#009e73", "#8b3a8f", "#8c6d1f", "#666666"]
    dashes = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]
    cycles = itertools.cycle(colours), itertools.cycle(dashes), itertools.cycle("os^vDx+<>p*")
    for colour, dash, marker in zip(*cycles, strict=False):
        yield {"color": colour, "linestyle": dash, "marker": marker, "fillstyle": "none"}


def _literal(text: str) -> str:
    """Matplotlib reads $ as mathematics, and hides a label that starts with an underscore."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def sweep(table: SweepTable, x: str | None = None, y: str = "sum_rate", *, ax: Any = None) -> Any:
    """Draws column `y` against `x` with its confidence band, and returns the matplotlib axes.

    `x` is "snr_db", "users" or "antennas"; by default the one with the most values. Each
    combination of the others and the method is a curve. Without `ax`, pyplot makes a figure.
    """
    if not isinstance(table, SweepTable):
        raise TypeError(f"table is a {type(table).__name__}; it must be a SweepTable")
    if len(table) == 0:
        raise ValueError("table has no rows to draw")
    values = {key: list(dict.fromkeys(table[key].tolist())) for key in KEYS}
    if x is None:
        x = max(("snr_db", "users", "antennas"), key=lambda key: len(values[key]))
    x_label = _X_LABELS[checks.choice("x", x, _X_LABELS)]
    y_label = _Y_LABELS[checks.choice("y", y, _Y_LABELS)]
    scale = 100 if "%" in y_label else 1
    if ax is None:
        ax = require("matplotlib.pyplot", "plotting").subplots(layout="constrained")[1]

    varying = [key for key in reversed(KEYS) if key != x and len(values[key]) > 1] or ["method"]
    curves = dict.fromkeys(tuple(row[key] for key in varying) for row in table)
    for curve, style in zip(curves, styles(), strict=False):
        chosen = dict(zip(varying, curve, strict=True))
        rows = SweepTable(sorted(table.where(**chosen), key=lambda row: row[x]))
        label = ", ".join(_KEY_FORMATS[key].format(value) for key, value in chosen.items())
        mean, width = scale * rows[y], scale * rows[f"{y}_ci"]
        ax.plot(rows[x], mean, label=_literal(label), **style)
        ax.fill_between(rows[x], mean - width, mean + width, color=style["color"], alpha=0.15, lw=0)
    fixed = [_KEY_FORMATS[k].format(values[k][0]) for k in _X_LABELS if k != x and k not in varying]
    ax.set(
        xlabel=x_label,
        ylabel=_literal(y_label.format(table["baseline"][0])),
        title=", ".join(fixed),
    )
    if x != "snr_db":
        ax.xaxis.get_major_locator().set_params(integer=True)
    ax.grid(alpha=0.3)
    ax.legend(handlelength=3.5)
    return ax


def _new_axes() -> Any:
    """Axes that belong to no window, for figures that go straight to a file."""
    return require("matplotlib.figure", "plotting").Figure(layout="constrained").subplots()


def _check_target(path: PathLike) -> str:
    require("matplotlib", "plotting")
    require_writable(path)
    return checks.choice("a figure's suffix", Path(path).suffix.lower(), _NOTE_FIELD)


def save(ax: Any, path: PathLike) -> None:
    """Writes the figure of `ax` as .png, .pdf or .svg, whole or not at all."""
    suffix = _check_target(path)
    with atomic_writer(path) as file:
        ax.figure.savefig(
            file, format=suffix[1:], dpi=120, metadata={_NOTE_FIELD[suffix]: _FORMAT_NOTE}
        )
