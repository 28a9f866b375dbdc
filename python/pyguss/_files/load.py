"""load(): tells the format from the file's first bytes."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

from pyguss._files import binary, text, variables
from pyguss._problem import checks
from pyguss._system.atomic import PathLike
from pyguss._system.resources import TooLargeError, require_memory
from pyguss._types import Array

Reader = Callable[[Path, ExitStack], Iterator[variables.Variable]]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)  # MATLAB and others put a block of their own first
_SIGNATURES: dict[bytes, Reader] = {
    b"\x93NUMPY": binary.npy,
    b"PK\x03\x04": binary.npz,
    b"PK\x05\x06": binary.npz,
    b"MATLAB 7.3 MAT": binary.hdf5,
    b"MATLAB 5.0 MAT": binary.matlab,
    b"CDF\x01": binary.netcdf3,
    b"CDF\x02": binary.netcdf3,
}
_BINARY_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".nc")
_TEXT_EXPANSION = 100  # bytes of Python objects for each byte of the file, at the worst


def _binary_reader(path: Path) -> Reader | None:
    with path.open("rb") as file:
        start = file.read(_HDF5_OFFSETS[-1] + len(_HDF5))
    for signature, reader in _SIGNATURES.items():
        if start.startswith(signature):
            return reader
    if any(start.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        return binary.hdf5
    if path.suffix.lower() == ".mat" and b"\0" in start:
        return binary.matlab  # v4 has no signature
    if path.suffix.lower() in _BINARY_SUFFIXES:
        raise ValueError(f"it does not start as a {path.suffix} file does; is it truncated?")
    return None


def _read(path: Path, variable: str | None, columns: str | None) -> Array:
    reader = _binary_reader(path)
    if variable is not None and reader in (None, binary.npy):
        raise ValueError(f"it holds one unnamed array, so there is no variable {variable!r}")
    if reader is None:
        require_memory(_TEXT_EXPANSION * path.stat().st_size, "reading it as text")
        return text.read_text(path.read_bytes(), columns)

    with ExitStack() as stack:
        chosen = variables.choose(list(reader(path, stack)), variable)
        if columns not in (None, "complex") and (chosen.is_complex or "index" in columns):
            raise ValueError(f"columns={columns!r} does not fit {chosen.describe()}")
        has_axis_of_parts = len(chosen.shape) > 2 and chosen.shape[-1] == 2
        if columns is None and not chosen.is_complex and has_axis_of_parts:
            raise ValueError(
                f"the last axis of {chosen.describe()} could be re,im pairs; "
                "say with columns= (--columns): 'real' or 'pairs'"
            )
        variables.require_room(chosen.name, chosen.shape)
        array = chosen.read()
    if columns != "pairs":
        return array
    joined = text.join_neighbours(array)
    return joined[..., 0] if has_axis_of_parts else joined


def load(path: PathLike, variable: str | None = None, *, columns: str | None = None) -> Array:
    """The complex array in a file, with its axes as its author saw them.

    Reads .npy, .npz, MATLAB, HDF5, NetCDF and text; docs/files.md has the details. Where a file
    could be read in more than one way, it raises and names the option that settles it.

    Args:
        path: The file.
        variable: Which array, where there are several; or "real,imaginary" to join two.
        columns: What plain real columns are: "real", or re,im "pairs". With "index+" in front,
            also for "complex", the first column of a text file is dropped.

    Raises:
        ValueError: The file is damaged, ambiguous or too large. The message starts with its name.
        ImportError: The format needs a library that is not installed.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path is a {type(path).__name__}; it must be a string or a path")
    if variable is not None and not isinstance(variable, str):
        raise TypeError(f"variable is {variable!r}; it must be a name")
    if columns is not None:
        checks.choice("columns", columns, text.COLUMNS)
    file = Path(path).expanduser()
    if file.exists() and not file.is_file():
        raise ValueError(f"{path}: it is not a regular file")
    try:
        return checks.channel_array(_read(file, variable, columns))
    except (ImportError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:
        if type(error) in (ValueError, TooLargeError):
            raise type(error)(f"{path}: {error}") from None
        # The libraries report a damaged file by exceptions of every kind.
        cause = str(error) or type(error).__name__
        raise ValueError(f"{path}: it is truncated or damaged ({cause})") from error
