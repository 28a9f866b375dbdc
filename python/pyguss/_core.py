"""Imports the build of the C++ core that suits this processor."""

import importlib
import importlib.util
import os


def _available() -> list[str]:
    """The instruction sets, among those built, that this processor runs; the fastest last."""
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
# `wide` is the build with the widest vectors. `narrow` is the same, but AVX2 in place of AVX-512.
wide = narrow = importlib.import_module(f"pyguss._core_{_isa}")
if _isa == "avx512" and not os.environ.get("PYGUSS_ISA"):
    narrow = importlib.import_module("pyguss._core_avx2")
globals().update({name: value for name, value in vars(wide).items() if name[0] != "_"})
