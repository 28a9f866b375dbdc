"""Imports the build of the C++ core that suits this processor."""

import importlib
import importlib.util
import os
from types import ModuleType


def _available() -> list[str]:
    """Those that this processor runs, the fastest last."""
    is_x86 = importlib.util.find_spec("pyguss._cpu") is not None
    level = importlib.import_module("pyguss._cpu").level() if is_x86 else 0
    return ["baseline", "avx2", "avx512"][: level + 1]


def _choose_isa() -> str:
    available = _available()
    wanted = os.environ.get("PYGUSS_ISA") or available[-1]
    if wanted not in available:
        raise ImportError(
            f"PYGUSS_ISA is {wanted!r}; this processor accepts {' or '.join(available)}"
        )
    return wanted


_isa = _choose_isa()
_build = importlib.import_module(f"pyguss._core_{_isa}")
globals().update({name: value for name, value in vars(_build).items() if name[0] != "_"})
_NARROW_ISA = "avx2" if _isa == "avx512" and not os.environ.get("PYGUSS_ISA") else _isa


def build_for(narrow: bool) -> ModuleType:
    """A `narrow` problem runs on AVX2, unless AVX-512 was asked for by name."""
    return importlib.import_module(f"pyguss._core_{_NARROW_ISA}") if narrow else _build
