"""Writes a selection as .npz or .mat."""

from pathlib import Path
from typing import Any

import numpy as np

from pyguss._solve.grants import GrantTable
from pyguss._solve.selection import Selection
from pyguss._system.atomic import atomic_writer, require_writable
from pyguss._system.extras import require

FORMAT_VERSION = 1  # of .npz files and JSON
_MATLAB_VERSION = 2  # every number is a double; version 1 had integers, on which MATLAB rounds
_FIELDS = (
    "precoder",
    "combiner",
    "mask",
    "rates",
    "powers",
    "sum_rate",
    "objective",
    "optimal",
    "timed_out",
    "sinr",
    "mcs",
    "ports",
)


def check_target(path: Path) -> None:
    if path.suffix.lower() not in (".npz", ".mat"):
        raise ValueError(f"cannot write {path}: the name must end in .npz or .mat")
    if path.suffix.lower() == ".mat":
        require("scipy.io", "writing MATLAB files")
    require_writable(path)


def save(selection: Selection, path: Path, grants: GrantTable | None = None) -> None:
    check_target(path)
    first_user = 1 if path.suffix.lower() == ".mat" else 0
    contents: dict[str, Any] = {
        "format_version": _MATLAB_VERSION if first_user else FORMAT_VERSION,
        "first_user": first_user,
        "users": selection.users + first_user,
        **{name: value for name in _FIELDS if (value := getattr(selection, name)) is not None},
        **selection.stats._asdict(),
    }
    if grants is not None:
        grants = grants._replace(
            **{name: getattr(grants, name) + first_user for name in ("slot", "user", "cell")}
        )
        contents |= {
            f"grant_{n}": value for n, value in grants._asdict().items() if value is not None
        }
    with atomic_writer(path) as file:
        if first_user == 0:
            np.savez(file, **contents)
        else:
            for name, value in contents.items():
                if np.asarray(value).dtype.kind == "i":
                    contents[name] = np.asarray(value, dtype=np.float64)
            # A batch runs down the rows, and one selection's users along a row.
            orientation = "column" if selection.shape else "row"
            require("scipy.io", "writing MATLAB files").savemat(file, contents, oned_as=orientation)
