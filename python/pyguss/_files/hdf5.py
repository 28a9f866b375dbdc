"""The variables of HDF5 files: plain ones, and MATLAB's and Octave's, which reverse the axes."""

import errno
import functools
import importlib.util
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from pyguss._files import containers, matlab, netcdf, octave
from pyguss._files.variables import Variable, from_fields, is_numeric, require_room, unreadable
from pyguss._system.extras import require
from pyguss._types import Array


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _is_group(item: Any) -> bool:
    return not hasattr(item, "dtype")


def _require_present(dataset: Any) -> None:
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"the data of {dataset.name} is kept in other files; load those")
    if dataset.size and not dataset.id.get_storage_size():
        raise ValueError(f"{dataset.name} is declared, but its data was never written")
    require_room(dataset.name, dataset.shape)


def _missing_filter(dataset: Any) -> str | None:
    """A compression that h5py lacks. The package hdf5plugin adds most, where it is installed."""
    h5z, pipeline = importlib.import_module("h5py.h5z"), dataset.id.get_create_plist()
    for code, _, _, name in map(pipeline.get_filter, range(pipeline.get_nfilters())):
        if not h5z.filter_avail(code) and importlib.util.find_spec("hdf5plugin"):
            importlib.import_module("hdf5plugin")
        if not h5z.filter_avail(code):
            return _text(name)[:40] or f"filter {code}"
    return None


def _stored(dataset: Any) -> Array:
    _require_present(dataset)
    if missing := _missing_filter(dataset):
        raise ValueError(f"{dataset.name} is compressed with {missing}; pip install hdf5plugin")
    return np.asarray(dataset[()])


def _reversed(dataset: Any) -> containers.Contents:
    if _is_group(dataset) or not is_numeric(dataset.dtype):
        return [unreadable("", "a sparse matrix or an object")]
    is_complex = dataset.dtype.kind not in "iuf"
    return [Variable("", dataset.shape[::-1], is_complex, lambda: from_fields(_stored(dataset)).T)]


def _children(group: Any) -> Iterator[tuple[str, Any]]:
    """None stands for a link to another file, or to nothing."""
    for name in group:
        leaves_file = hasattr(group.get(name, getlink=True), "filename")
        yield name, None if leaves_file else group.get(name)


class _Matlab:
    def __init__(self, root: Any) -> None:
        self.root = root
        self.visits_left = 10**6 + root.id.get_filesize()  # references can share, and so multiply

    def _referred(self, dataset: Any, level: int) -> list[containers.Contents]:
        return [self.contents(self.root[to], level + 1) for to in _stored(dataset).ravel()]

    def contents(self, item: Any, level: int) -> containers.Contents:
        containers.require_shallow(level)
        self.visits_left -= 1
        if item is None or self.visits_left < 0:
            return [unreadable("", "a link")]
        kind = _text(item.attrs.get("MATLAB_class", "struct" if _is_group(item) else "double"))
        if "MATLAB_empty" in item.attrs and kind in {*matlab.NUMERIC_CLASSES, "canonical empty"}:
            return containers.empty(level)
        if kind in matlab.NO_CHANNEL_CLASSES or "MATLAB_empty" in item.attrs:
            return []
        if kind in matlab.NUMERIC_CLASSES:
            return _reversed(item)
        if kind == "cell":
            return containers.cell(self._referred(item, level), item.shape[::-1])
        if kind != "struct":
            return [unreadable("", f"a {kind}")]
        fields = dict(_children(item))
        if not fields or not all(map(self._is_field_of_array, fields.values())):
            return containers.struct({n: self.contents(f, level + 1) for n, f in fields.items()})
        held = {name: self._referred(field, level) for name, field in fields.items()}
        return containers.struct_array(held, next(iter(fields.values())).shape[::-1])

    @staticmethod
    def _is_field_of_array(item: Any) -> bool:
        return not _is_group(item) and item.dtype.kind == "O" and "MATLAB_class" not in item.attrs


def _octave_elements(group: Any, level: int) -> tuple[list[containers.Contents], tuple[int, ...]]:
    if "OCTAVE_EMPTY_MATRIX" in group.attrs or not _is_group(group["value"]):
        return [], (0,)
    value = group["value"]
    names = sorted((name for name in value if name != "dims"), key=lambda name: int(name[1:]))
    shape = tuple(_stored(value["dims"])[::-1].tolist())
    return [_from_octave(value[name], level + 1) for name in names], shape


def _from_octave(group: Any, level: int) -> containers.Contents:
    containers.require_shallow(level)
    if octave.NO_CHANNEL.fullmatch(kind := _text(_stored(group["type"])[()])):
        return containers.empty(level) if kind == "null_matrix" else []  # some have no value
    value = group["value"]
    if "OCTAVE_EMPTY_MATRIX" in {*group.attrs, *value.attrs}:
        return containers.empty(level) if octave.NUMERIC.fullmatch(kind) else []
    if octave.NUMERIC.fullmatch(kind):
        return _reversed(value)
    if kind == "cell":
        return containers.cell(*_octave_elements(group, level))
    if kind == "scalar struct":
        return containers.struct({n: _from_octave(f, level + 1) for n, f in _children(value)})
    if kind != "struct":
        return [unreadable("", f"a {kind}")]
    fields = {name: _octave_elements(field, level) for name, field in _children(value)}
    shape = next((shape for _, shape in fields.values()), ())
    return containers.struct_array({name: held for name, (held, _) in fields.items()}, shape)


def _dimension_names(dataset: Any) -> tuple[str, ...]:
    return tuple(d.label or (d[0].name.rpartition("/")[2] if len(d) else "") for d in dataset.dims)


def _unpacked(dataset: Any) -> Array:
    _require_present(dataset)
    suits_netcdf = dataset.dtype.kind in "iuf" or _missing_filter(dataset)
    if "_NCProperties" in dataset.file.attrs and suits_netcdf:
        values = netcdf.decoded(Path(dataset.file.filename), dataset.name)
        if values is not None:
            return values
    is_netcdf = "_NCProperties" in dataset.file.attrs or "_Netcdf4Coordinates" in dataset.attrs
    return from_fields(netcdf.unpacked(_stored(dataset), dataset.attrs, is_netcdf))


def _plain(name: str, dataset: Any) -> Iterator[Variable]:
    if dataset.shape is None or _text(dataset.attrs.get("CLASS")) == "DIMENSION_SCALE":
        return
    dtype = dataset.dtype
    if is_numeric(dtype):
        read = functools.partial(_unpacked, dataset)
        yield Variable(
            name, dataset.shape, dtype.kind not in "iuf", read, _dimension_names(dataset)
        )
    elif dtype.kind in "OV" and (dtype.metadata or {}).get("vlen") not in (str, bytes):
        yield unreadable(name, "records, references or ragged rows")


def _variables(root: Any, is_matlab: bool) -> Iterator[Variable]:
    from_matlab, seen, groups = _Matlab(root), {root.id}, [("", root)]
    for prefix, group in groups:
        for name, item in _children(group):
            if name.startswith("#") or (item is not None and item.id in seen):
                continue
            if item is None:
                yield unreadable(prefix + name, "a link to another file, or to nothing")
                continue
            seen.add(item.id)
            if is_matlab or "MATLAB_class" in item.attrs:
                yield from containers.named(
                    (prefix + name).replace("/", "."), from_matlab.contents(item, 0)
                )
            elif "OCTAVE_NEW_FORMAT" in item.attrs:
                yield from containers.named(prefix + name, _from_octave(item, 0))
            elif _is_group(item):
                groups.append((f"{prefix}{name}/", item))
            elif hasattr(item, "shape"):  # and not a named type
                yield from _plain(prefix + name, item)


def read(path: Path, stack: ExitStack) -> Iterator[Variable]:
    h5py = require("h5py", "reading HDF5, NetCDF-4 and MATLAB v7.3 files")
    with path.open("rb") as file:
        is_matlab = file.read(10) == b"MATLAB 7.3"
    try:
        root = stack.enter_context(h5py.File(path, "r"))
    except OSError as error:
        if error.errno == errno.EAGAIN or "already open" in str(error):
            raise ValueError(
                "a program has it open for writing; close it there first, or if that program has "
                "crashed, run h5clear -s on it"
            ) from None
        raise
    return _variables(root, is_matlab)
