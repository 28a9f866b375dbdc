"""What the benchmarks share: the paper's baseline, timing, data and tables."""

import ctypes
import functools
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import pyguss

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
UMI_POWER = 10**1.4
UMI_NOISE = 10**-11.5

Array = NDArray[Any]


@functools.cache
def _baseline_library() -> ctypes.CDLL:
    """Built by the project's CMake file, for the instruction set that pyguss is using."""
    isa = pyguss.build_info()["isa"]
    build = ROOT / "build" / f"bench-{isa}"
    cmake = shutil.which("cmake", path=Path(sys.executable).parent) or "cmake"
    options = [
        "-DGUSS_BENCH=ON",
        f"-DGUSS_AVX2={isa == 'avx2'}",
        f"-DGUSS_AVX512={isa == 'avx512'}",
    ]
    for arguments in (
        ["-S", ROOT, "-B", build, *options],
        ["--build", build, "-t", "paper_baseline"],
    ):
        subprocess.run([cmake, *arguments], check=True, stdout=subprocess.DEVNULL)
    return ctypes.CDLL(str(build / "libpaper_baseline.so"))


def paper_guss(H: Array, power: ArrayLike) -> Array:
    """The masks that GUSS as printed picks for (count, K, M) channels at unit noise."""
    H = np.ascontiguousarray(H, dtype=np.complex128)
    count, users, antennas = H.shape
    powers = np.full(count, power, dtype=np.float64)
    masks = np.zeros((count, users), dtype=bool)
    precoders = np.empty((count, antennas, antennas), dtype=np.complex128)
    pointers = [ctypes.c_void_p(array.ctypes.data) for array in (H, powers, masks, precoders)]
    _baseline_library().paper_guss(pointers[0], *map(ctypes.c_int64, H.shape), *pointers[1:])
    return masks


def side_by_side(*jobs: Callable[[], object], rounds: int = 15) -> Array:
    """Seconds (jobs, rounds). The jobs take turns, so that the machine's drift hits all alike."""
    for job in jobs:
        job()
    seconds = np.empty((len(jobs), rounds))
    for turn in range(rounds):
        for position, job in enumerate(jobs):
            started = time.perf_counter()
            job()
            seconds[position, turn] = time.perf_counter() - started
    return seconds


def ratio(slow: Array, fast: Array) -> float:
    return float(np.median(slow / fast))


def data_file(name: str) -> Array | None:
    if (DATA / name).exists():
        return np.load(DATA / name)
    print(f"Skipping {name}: it is not part of the project, and is not at hand.", file=sys.stderr)
    return None


def umi_slot() -> Array | None:
    """17 subbands of 64 users and 64 antennas from 3GPP's urban microcell model."""
    H = data_file("umi_64users_64ant.npy")
    return None if H is None else np.moveaxis(H[0, :, 0, 0, :, 0, :], -1, 0)


def check(condition: object, claim: str) -> None:
    if not condition:
        raise SystemExit(f"Wrong answer; expected that {claim}.")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, a row at a time."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
