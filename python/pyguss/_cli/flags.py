"""The flags that several commands share, and what they mean."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pyguss._files.load import load
from pyguss._files.text import COLUMNS
from pyguss._problem import checks
from pyguss._problem.axes import Channels
from pyguss._problem.kinds import comma_list, numbers
from pyguss._problem.methods import REFUSED, SUS, Correlation, Exhaustive, Method, Tabu
from pyguss._problem.options import OPTIONS
from pyguss._types import Array

_ABSURD_SNR_DB = -20.0
_OPTIONS = {name: option for name, option in OPTIONS.items() if name != "method"}
_PARAMETERS: dict[str, tuple[Any, str, type]] = {
    "sus_alpha": (SUS, "alpha", float),
    "correlation_threshold": (Correlation, "threshold", float),
    "tabu_moves": (Tabu, "moves", int),
    "tabu_seed": (Tabu, "seed", int),
    "time_limit": (Exhaustive, "time_limit", float),
}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_file_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--variable", help="which array of the file holds the channel")
    parser.add_argument("--columns", choices=COLUMNS, help="what plain real columns mean")


def add_power_flags(parser: argparse.ArgumentParser, required: bool) -> None:
    power = parser.add_mutually_exclusive_group(required=required)
    power.add_argument("--snr-db", type=float, help="transmit power in dB, in the noise's unit")
    power.add_argument("--power", type=float, help="transmit power, linear")
    power.add_argument(
        "--power-dbm", type=float, help="transmit power in dBm; linear values are then watts"
    )


def add_select_flags(parser: argparse.ArgumentParser) -> None:
    noise = parser.add_mutually_exclusive_group()
    group = parser.add_argument_group("options of the selection")
    for name, option in _OPTIONS.items():
        owner = noise if name == "noise" else group
        owner.add_argument(_flag(name), type=option.kind.parse, help=option.help)
    noise.add_argument("--noise-dbm", type=numbers, help="the same in dBm")
    for name, (method, field, kind) in _PARAMETERS.items():
        group.add_argument(_flag(name), type=kind, help=f"{field} of method {method.name}")


def add_methods_flag(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--methods",
        type=comma_list(str),
        nargs="+",
        help=f"of {', '.join(REFUSED)}; default {default}",
    )


def flattened(lists: Sequence[Sequence[Any]] | None) -> list[Any] | None:
    return None if lists is None else [item for items in lists for item in items]


def _watts(flag: str, dbm: Any) -> Any:
    return 10 ** ((checks.reals(flag, dbm, checks.DECIBELS, None) - 30) / 10)


def power(arguments: argparse.Namespace, default_db: float | None = None) -> float:
    if arguments.power_dbm is not None:
        return float(_watts("--power-dbm", arguments.power_dbm))
    unset = arguments.power is None and arguments.snr_db is None
    return float(checks.budget(arguments.power, default_db if unset else arguments.snr_db, ()))


def select_options(arguments: argparse.Namespace) -> dict[str, Any]:
    options = {name: getattr(arguments, name) for name in _OPTIONS}
    if arguments.noise_dbm is not None:
        options["noise"] = _watts("--noise-dbm", arguments.noise_dbm)
    return {name: value for name, value in options.items() if value is not None}


def methods(arguments: argparse.Namespace, names: Sequence[str]) -> dict[str, Method]:
    chosen: dict[str, Any] = {checks.choice("method", n, REFUSED): n for n in names}
    for flag, (method, field, _) in _PARAMETERS.items():
        if (value := getattr(arguments, flag)) is None:
            continue
        if method.name not in chosen:
            raise ValueError(f"{_flag(flag)} is for method {method.name}, which is not in use")
        so_far = {} if isinstance(chosen[method.name], str) else vars(chosen[method.name])
        chosen[method.name] = method(**{**so_far, field: value})
    return chosen


def read_channels(arguments: argparse.Namespace) -> Array:
    return load(arguments.file, arguments.variable, columns=arguments.columns)


def protect_input(arguments: argparse.Namespace, *targets: Path | None) -> None:
    for target in targets:
        if arguments.file and target and target.exists() and target.samefile(arguments.file):
            raise ValueError(f"{target} is the input file; choose another name to write to")


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def describe(H: Channels) -> str:
    parts = [
        _count(int(np.prod(H.batch)), "channel"),
        _count(H.users, "user"),
        _count(H.antennas, "antenna"),
    ]
    return ", ".join(parts) + (f", {H.rx} receive antennas per user" if H.rx > 1 else "")


def warn_if_inaudible(H: Channels, power: float, options: dict[str, Any]) -> None:
    """Channels with path loss in them, against a noise of 1, are the commonest mistake."""
    if H.array.size == 0 or power == 0:
        return
    noise = checks.reals("noise", options.get("noise", 1.0), checks.POSITIVE, (H.users,))
    rows = H.array if H.rx else H.array[..., None, :]
    with np.errstate(all="ignore"):
        gains = sum(
            np.einsum("...nm,...nm->...", x, x, dtype=float) for x in (rows.real, rows.imag)
        )
        best_db = 10 * np.log10(np.max(gains / noise) * power)
    if best_db < _ABSURD_SNR_DB:
        print(
            f"pyguss: warning: the best user's received SNR is only {best_db:.0f} dB. If the "
            "channel includes path loss, give the real noise power with --noise-dbm or --noise.",
            file=sys.stderr,
        )
