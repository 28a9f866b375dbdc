from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pyguss._problem.problem import Problem
from pyguss._solve.solution import Solution

MAX_RX: int
MAX_USERS: int
MAX_ANTENNAS: int
SUMMARY: np.dtype[np.void]
BAD_CHANNEL: int
REQUIRED: int

class Failure(Exception):
    args: tuple[int, int, int]  # cause, flat batch index, user

class Settings:
    method: str
    sus_alpha: float
    correlation_threshold: float
    tabu_moves: int
    tabu_seed: int
    time_limit: float
    equal_power: bool
    fast_passes: int

class Engine: ...

class WmmseSettings:
    def __init__(self, plain: bool, iterations: int, tolerance: float, due: float, /) -> None: ...

class UserSet:
    def __init__(self, problem: Problem, /) -> None: ...
    def add(self, user: int, /) -> None: ...
    def remove(self, user: int, /) -> None: ...
    def swap(self, out: int, in_: int, /) -> None: ...
    def users(self) -> NDArray[np.int64]: ...
    def gains(self) -> NDArray[np.float64]: ...
    def nu(self) -> NDArray[np.complex128]: ...
    def g(self) -> NDArray[np.complex128]: ...
    def sum_rate(self) -> float: ...

def select(
    problem: Problem,
    threads: int,
    fit_threads: Callable[[float, float, int], int],
    solution_type: type[Solution],
    /,
) -> Solution: ...
def sum_capacity(problem: Problem, tolerance: float, threads: int, /) -> NDArray[np.float64]: ...
def gathered(problem: Problem, /) -> NDArray[np.complexfloating]: ...
def nr_link(table: int, /) -> NDArray[np.float64]: ...
def mutual_information(bits: int, /) -> tuple[float, float, NDArray[np.float64]]: ...
def wmmse(
    channels: NDArray[np.complexfloating],
    precoders: NDArray[np.complex128],
    serving: NDArray[np.int64],
    noise: NDArray[np.float64],
    weights: NDArray[np.float64],
    power: NDArray[np.float64],
    max_streams: NDArray[np.int64],
    settings: WmmseSettings,
    threads: int,
    fit_threads: Callable[[float, float, int], int],
    /,
) -> tuple[NDArray[np.complex128], NDArray[np.float64], NDArray[np.bool_]]: ...
def progress() -> float: ...
def now() -> float: ...
def within(array: NDArray[np.float64], lowest: float, highest: float, /) -> bool: ...
def build_info() -> dict[str, str]: ...
