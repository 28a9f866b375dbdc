"""The variables of MATLAB files up to v7."""

import struct
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from pyguss._files import containers
from pyguss._files.variables import Variable, in_memory, require_room, unreadable
from pyguss._system.extras import require
from pyguss._system.resources import require_memory

NUMERIC_CLASSES = {"double", "single"} | {f"{u}int{b}" for u in ("", "u") for b in (8, 16, 32, 64)}
NO_CHANNEL_CLASSES = {"char", "logical", "function", "function_handle", "canonical empty"}
_COMPRESSED = 15
_COPIES = 4  # inflated, parsed, stacked and converted


def _check_elements(path: Path) -> None:
    """Refuses a truncated file, or one too large for memory once inflated. SciPy checks neither."""
    header_size, size, inflated = 128, path.stat().st_size, 0
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(header_size)[header_size - 2 :])
        position = header_size
        while order and position < size:
            file.seek(position)
            kind, length = struct.unpack(order + "II", file.read(8).ljust(8, b"\0"))
            position += 8 + length
            if kind == _COMPRESSED and position <= size:
                tag = zlib.decompressobj().decompress(file.read(min(length, 4096)), 8)
                length = struct.unpack(order + "II", tag.ljust(8, b"\0"))[1]
            inflated += length
    if order and position > size:
        raise ValueError(f"it is truncated: it declares {position:,} bytes and has {size:,}")
    require_memory(_COPIES * inflated, "its content")


def _contents(value: Any, level: int) -> containers.Contents:
    containers.require_shallow(level)
    kind = type(value).__name__
    if kind == "MatlabFunction" or value is None:
        return []
    if type(value) is not np.ndarray:
        return [unreadable("", "an object" if kind.startswith("Matlab") else "a sparse matrix")]
    if value.dtype.kind in "iufc":
        return [in_memory("", value)]
    elements = value.ravel(order="F")
    if fields := value.dtype.names:
        held = {name: [_contents(e[name], level + 1) for e in elements] for name in fields}
        return containers.struct_array(held, value.shape)
    if value.dtype.kind == "O":
        return containers.cell([_contents(e, level + 1) for e in elements], value.shape)
    return []


def _last_copy(scipy_io: Any, file: IO[bytes], name: str, copies: int) -> containers.Contents:
    """Octave's `save -append` leaves the old value in the file, and SciPy would stop at that."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Duplicate variable name")
            value = scipy_io.loadmat(file, variable_names=[name] if copies == 1 else None)[name]
    except ValueError as error:
        if "cannot reshape" not in str(error):
            raise
        return [unreadable("", "damaged, or with a logical sparse matrix; try Octave's -hdf5")]
    return _contents(value, 0)


def read(path: Path, stack: ExitStack) -> Iterator[Variable]:
    scipy_io = require("scipy.io", "reading MATLAB files")
    _check_elements(path)
    file = stack.enter_context(path.open("rb"))
    try:
        listed = scipy_io.whosmat(file)
    except TypeError:  # SciPy cannot list a file that holds an object, though it can read it
        listed = [(name, (), "cell") for name in scipy_io.loadmat(file) if name[:2] != "__"]
    copies = Counter(name for name, _, _ in listed)
    for name, shape, kind in {entry[0]: entry for entry in listed}.values():
        if kind in {*NUMERIC_CLASSES, "struct", "cell"} and not name.startswith("__"):
            require_room(name, shape)
            yield from containers.named(name, _last_copy(scipy_io, file, name, copies[name]))
        elif kind not in NO_CHANNEL_CLASSES and not name.startswith("__"):
            yield unreadable(name, "a sparse matrix" if kind == "sparse" else "an object")
