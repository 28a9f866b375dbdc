"""The variables of .npy and .npz files. Each reader keeps its file open on the exit stack."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from pyguss._files.variables import Variable, from_fields, is_numeric, unreadable
from pyguss._types import Array


def _npy_variable(name: str, file: IO[bytes], size: int) -> Variable | None:
    major, _ = np.lib.format.read_magic(file)
    header = (
        np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = header(file)
    if dtype.kind in "OV" and not is_numeric(dtype):
        return unreadable(
            name, "Python objects, and pyguss never unpickles" if dtype.hasobject else "a record"
        )
    if not is_numeric(dtype):
        return None
    declared, present = math.prod(shape) * dtype.itemsize, size - file.tell()
    if declared > present:
        raise ValueError(
            f"it is truncated: shape {shape} needs {declared:,} bytes and {present:,} are there"
        )

    def read() -> Array:
        file.seek(0)
        return from_fields(np.lib.format.read_array(file, allow_pickle=False))

    return Variable(name, shape, dtype.kind not in "iuf", read)


def npy(path: Path, stack: ExitStack) -> Iterator[Variable]:
    variable = _npy_variable(path.stem, stack.enter_context(path.open("rb")), path.stat().st_size)
    if variable is None:
        raise ValueError("it holds text, dates or flags, not numbers")
    yield variable


def npz(path: Path, stack: ExitStack) -> Iterator[Variable]:
    archive = stack.enter_context(zipfile.ZipFile(path))
    for member in archive.infolist():
        name = member.filename.removesuffix(".npy")
        if name != member.filename:
            file = stack.enter_context(archive.open(member))
            if variable := _npy_variable(name, file, member.file_size):
                yield variable
