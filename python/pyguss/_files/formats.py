"""Tells a file's format from its first bytes, and unpacks a compressed one."""

import importlib
import os
import re
import shutil
import tempfile
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from pyguss._files import octave
from pyguss._files.text_cells import decode
from pyguss._system.resources import available_memory, require_memory

TEXT_EXPANSION = 100  # bytes of Python objects for each byte of a table, at the worst

_HDF5 = b"\x89HDF\r\n\x1a\n"
_START = 8192
_SIGNATURES = {
    rb"\x93NUMPY": "npy",
    rb"PK\x03\x04|PK\x05\x06": "zip",
    rb"MATLAB 7\.3 MAT": "hdf5",
    rb"MATLAB 5\.0 MAT": "matlab",
    rb"(?s).{124}(\x00\x01IM|\x01\x00MI)": "matlab",  # after any text
    rb"CDF[\x01\x02\x05]": "netcdf",
    rb"\x1f\x8b\x08": "gzip",
    rb"BZh[1-9]1AY&SY": "bz2",
    rb"\xfd7zXZ\x00": "lzma",
}
_TORCH = (
    "it was written by torch.save, and pyguss never unpickles; use numpy.save(name, tensor.numpy())"
)
_NOT_READ = {
    rb"\x80\x02\x8a\x0al\xfc\x9cF": _TORCH,
    rb"\x80[\x02\x03][c}\]\(X]|\x80[\x04\x05]\x95": (
        "it is a Python pickle, and pyguss never unpickles; save the array with numpy.save"
    ),
    rb"Octave-1-[LB]": "it is in Octave's -binary format; save it with -v7, -hdf5 or -text",
    rb"\xd0\xcf\x11\xe0": "it is an .xls workbook; save it as .xlsx or .csv",
    rb"PAR1|ARROW1": "it is a Parquet or Arrow table; save it as .csv, or the array as .npy",
}
_BINARY_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".nc", ".xlsx")


def _is_hdf5(file: IO[bytes]) -> bool:
    """MATLAB and others put a block of their own first, of 512 bytes times a power of two."""
    offset, size = 0, file.seek(0, os.SEEK_END)
    while offset < size:
        file.seek(offset)
        if file.read(len(_HDF5)) == _HDF5:
            return True
        offset = max(2 * offset, 512)
    return False


def _of_start(start: bytes, suffix: str, is_hdf5: bool) -> str:
    for signature, name in _SIGNATURES.items():
        if re.match(signature, start):
            return name
    if is_hdf5:
        return "hdf5"
    for signature, reason in _NOT_READ.items():
        if re.match(signature, start):
            raise ValueError(reason)
    if octave.START.search(start):
        return "octave"
    if suffix == ".mat" and b"\0" in start[:4]:
        return "matlab"  # v4 has no signature
    if suffix in _BINARY_SUFFIXES:
        raise ValueError(f"it does not start as a {suffix} file does; is it truncated?")
    decode(start, whole=False)
    return "text"


def _files_in(archive: zipfile.ZipFile) -> list[str]:
    return [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.DS_Store$", n)]


def format_of(path: Path) -> str:
    with path.open("rb") as file:
        name = _of_start(file.read(_START), path.suffix.lower(), _is_hdf5(file))
    if name != "zip":
        return name
    with zipfile.ZipFile(path) as archive:
        members = _files_in(archive)
    if any(member.endswith("data.pkl") for member in members):
        raise ValueError(_TORCH)
    if "content.xml" in members:
        raise ValueError("it is an OpenDocument file; save it as .xlsx or .csv")
    if "xl/workbook.xml" in members:
        return "xlsx"
    all_arrays = all(member.endswith(".npy") for member in members)
    return "npz" if all_arrays or path.suffix.lower() == ".npz" else "zip"


def _copy_within_limits(source: IO[bytes], target: Path) -> None:
    start = source.read(_START)
    try:
        is_text = _of_start(start, target.suffix.lower(), _HDF5 in start) in ("text", "octave")
    except ValueError:  # it may be HDF5 after a long user block; format_of decides later
        is_text = False
    expansion = TEXT_EXPANSION if is_text else 4
    most = min(available_memory() / expansion, shutil.disk_usage(target.parent).free / 2)
    with target.open("wb") as file:
        file.write(start)
        while chunk := source.read(1 << 20):
            file.write(chunk)
            if file.tell() > most:
                require_memory(file.tell() * expansion, "its content, so far,")
                raise ValueError(
                    f"it unpacks to more than the {most / 1e9:,.1f} GB that there is room for"
                )


def _member(names: list[str], wanted: str | None) -> tuple[str, str | None]:
    """The file that `wanted` names, and the variable in that."""
    if wanted in names:
        return wanted, None
    for name in names:
        if wanted is not None and wanted.startswith((f"{name}:", f"{name}/")):
            return name, wanted[len(name) + 1 :]
    if len(names) > 1:
        raise ValueError(
            f"it holds the files {names[:30]}; choose one with variable= (--variable), or a "
            f"variable in one as in '{names[0]}:H'"
        )
    return names[0], wanted


def unpack(
    path: Path, packing: str, wanted: str | None, stack: ExitStack
) -> tuple[Path, str | None]:
    """The file inside, in a temporary folder, and the variable that is wanted of it."""
    inner = path.stem
    if packing == "zip":
        archive = stack.enter_context(zipfile.ZipFile(path))
        inner, wanted = _member(_files_in(archive), wanted)
        source = stack.enter_context(archive.open(inner))
    else:
        source = stack.enter_context(importlib.import_module(packing).open(path))
    suffix = re.sub(r"[^\w.]", "", Path(inner).suffix)[:10]
    target = Path(stack.enter_context(tempfile.TemporaryDirectory())) / f"content{suffix}"
    _copy_within_limits(source, target)
    return target, wanted
