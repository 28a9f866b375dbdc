"""The variables of each binary format. Each reader keeps its file open on the exit stack."""

import functools
import math
import struct
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from pyguss._files.variables import Variable, find_pairs, in_memory, join_parts, require_room
from pyguss._system.extras import require
from pyguss._types import Array

_NUMERIC = "iufc"
_MATLAB_NUMERIC = {"double", "single"} | {f"{u}int{b}" for u in ("", "u") for b in (8, 16, 32, 64)}


def _npy_variable(name: str, file: IO[bytes], size: int) -> Variable | None:
    major, _ = np.lib.format.read_magic(file)
    header = (
        np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = header(file)
    if dtype.kind not in _NUMERIC and _part_fields(dtype) is None:
        return None
    declared, present = math.prod(shape) * dtype.itemsize, size - file.tell()
    if declared > present:
        raise ValueError(
            f"it is truncated: shape {shape} needs {declared:,} bytes and {present:,} are there"
        )

    def read() -> Array:
        file.seek(0)
        return _from_fields(np.lib.format.read_array(file, allow_pickle=False))

    return Variable(name, shape, dtype.kind not in "iuf", read)


def npy(path: Path, stack: ExitStack) -> Iterator[Variable]:
    variable = _npy_variable(path.stem, stack.enter_context(path.open("rb")), path.stat().st_size)
    if variable is None:
        raise ValueError("it holds Python objects or text, not numbers; pyguss never unpickles")
    yield variable


def npz(path: Path, stack: ExitStack) -> Iterator[Variable]:
    archive = stack.enter_context(zipfile.ZipFile(path))
    for member in archive.infolist():
        name = member.filename.removesuffix(".npy")
        if name != member.filename:
            file = stack.enter_context(archive.open(member))
            if variable := _npy_variable(name, file, member.file_size):
                yield variable


def _part_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The names of the real and imaginary fields of a compound complex type."""
    names = dtype.names or ()
    if len(names) != 2 or any(dtype[name].kind not in "iuf" for name in names):
        return None
    return next(((names[real], names[imaginary]) for real, imaginary, _ in find_pairs(names)), None)


def _from_fields(array: Array) -> Array:
    fields = _part_fields(array.dtype)
    return array if fields is None else join_parts(array[fields[0]], array[fields[1]])


def _unpacked(array: Array, attributes: Mapping[str, Any]) -> Array:
    """Applies NetCDF's conventions for missing and packed values."""
    if array.dtype.kind not in _NUMERIC:
        return array
    for name in ("_FillValue", "missing_value"):
        if name in attributes and (missing := np.isin(array, attributes[name])).any():
            array = np.where(missing, np.nan, array)
    if "scale_factor" in attributes:
        array = array * float(np.ravel(attributes["scale_factor"])[0])
    if "add_offset" in attributes:
        array = array + float(np.ravel(attributes["add_offset"])[0])
    return array


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _read_dataset(dataset: Any, reversed_axes: bool) -> Array:
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"the data of {dataset.name} is kept in other files; load those")
    if dataset.size and not dataset.id.get_storage_size():
        raise ValueError(f"{dataset.name} is declared, but its data was never written")
    array = _from_fields(_unpacked(np.asarray(dataset[()]), dataset.attrs))
    return array.T if reversed_axes else array


def hdf5(path: Path, stack: ExitStack) -> Iterator[Variable]:
    """Also NetCDF-4, and MATLAB v7.3, which stores its axes in reverse."""
    h5py = require("h5py", "reading HDF5, NetCDF-4 and MATLAB v7.3 files")
    with path.open("rb") as file:
        is_matlab = file.read(6) == b"MATLAB"
    root = stack.enter_context(h5py.File(path, "r"))
    found: dict[str, Any] = {}
    root.visititems(found.__setitem__)
    for name, item in found.items():
        if not isinstance(item, h5py.Dataset) or item.shape is None or name.startswith("#"):
            continue
        attributes = item.attrs
        is_bookkeeping = (
            _text(attributes.get("CLASS")) == "DIMENSION_SCALE"
            or _text(attributes.get("MATLAB_class", "double")) not in _MATLAB_NUMERIC
            or "MATLAB_empty" in attributes
            or "MATLAB_sparse" in item.parent.attrs
        )
        if not is_bookkeeping and (item.dtype.kind in _NUMERIC or _part_fields(item.dtype)):
            reverse = is_matlab or "MATLAB_class" in attributes
            yield Variable(
                name.replace("/", ".") if reverse else name,
                item.shape[::-1] if reverse else item.shape,
                item.dtype.kind not in "iuf",
                functools.partial(_read_dataset, item, reverse),
            )


def netcdf3(path: Path, stack: ExitStack) -> Iterator[Variable]:
    scipy_io = require("scipy.io", "reading NetCDF-3 files")
    require_room(path.name, (path.stat().st_size // 8,))
    file = stack.enter_context(path.open("rb"))
    dataset = stack.enter_context(scipy_io.netcdf_file(file, mmap=False))
    for name, variable in dataset.variables.items():
        if variable.data.dtype.kind in _NUMERIC and name not in dataset.dimensions:
            yield in_memory(name, _unpacked(variable.data, vars(variable)))


def _require_whole_elements(path: Path) -> None:
    """SciPy lists the variables before a cut in a v5 file as if they were all."""
    header_size, size = 128, path.stat().st_size
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(header_size)[header_size - 2 :])
        position = header_size
        while order and position < size:
            file.seek(position)
            position += 8 + struct.unpack(order + "II", file.read(8).ljust(8, b"\0"))[1]
    if order and position > size:
        raise ValueError(f"it is truncated: it declares {position:,} bytes and has {size:,}")


def _matlab_values(name: str, value: Any) -> Iterator[Variable]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in _NUMERIC:
        yield in_memory(name, value)
    elif value.dtype.names or value.dtype.kind == "O":
        for number, element in enumerate(value.ravel(order="F"), start=1):
            if not value.dtype.names:
                yield from _matlab_values(f"{name}{{{number}}}", element)
            for field in value.dtype.names or ():
                owner = name if value.size == 1 else f"{name}({number})"
                yield from _matlab_values(f"{owner}.{field}", element[field])


def matlab(path: Path, stack: ExitStack) -> Iterator[Variable]:
    """Up to v7. Fields and cells are named as in MATLAB: s.H, c{2}."""
    scipy_io = require("scipy.io", "reading MATLAB files")
    _require_whole_elements(path)
    file = stack.enter_context(path.open("rb"))
    kinds = {*_MATLAB_NUMERIC, "struct", "cell"}
    shapes = {name: shape for name, shape, kind in scipy_io.whosmat(file) if kind in kinds}
    for name, shape in shapes.items():
        require_room(name, shape)
        yield from _matlab_values(name, scipy_io.loadmat(file, variable_names=[name])[name])
