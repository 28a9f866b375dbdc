"""Calls the core: chooses the threads, and words its failures for the caller."""

from typing import Any, NoReturn

import numpy as np

from pyguss import _core
from pyguss._problem.problem import FIELDS, NOT_FOR_THE_CORE, Problem, where_in_batch
from pyguss._solve.solution import Solution
from pyguss._system.resources import fit_threads, usable_cores

_MOST_THREADS = 1024

# Starting a thread pays from about 0.15 ms of work for it, counted in entries of H per round of
# a search. A method's factor is a rough count of its rounds, relative to GUSS.
_ENTRIES_PER_THREAD = 8_000
_EFFORT = {"tabu": 10, "exhaustive": 1000, "capacity": 10, "wmmse": 50}

_SMALL_CHANNEL = 512  # entries; on Skylake, AVX-512 loses a fifth at 15 x 10 and wins at 64 x 16


def _declared(core: Any) -> Any:
    core.declare(FIELDS, NOT_FOR_THE_CORE, Solution)
    return core


_WIDE, _NARROW = _declared(_core.wide), _declared(_core.narrow)


def progress() -> float:
    """The share of the running batch that has been begun."""
    return float(max(_WIDE.progress(), _NARROW.progress()))


def thread_count(problem: Problem, work: str) -> int:
    if problem.threads is not None:
        return min(problem.threads, _MOST_THREADS)
    worth = problem.H.array.size * _EFFORT.get(work, 1) // _ENTRIES_PER_THREAD
    return min(worth, usable_cores()) if worth > 1 else 1


def explain(failure: _core.Failure, problem: Problem, rows_per_user: int = 1) -> NoReturn:
    """Raises the ValueError for a failure of the core."""
    cause, item, row = failure.args
    H = problem.H
    index = tuple(int(i) for i in np.unravel_index(item, H.batch)) if H.batch else ()
    place = where_in_batch(index)
    cell = None if problem.cell_axis is None else index[problem.cell_axis]
    if cause == _core.INTERFERENCE:
        raise ValueError(
            f"required users [{row}]{place} miss their min_rate under the others' interference"
        ) from None
    counted = "" if cell is None else f"in cell {cell}, counting only its own users: "
    if cause == _core.BAD_CHANNEL:
        bundled = problem.link is not None and problem.link.bundle > 1
        try:
            H.require_finite(
                index[:-1] if bundled else index,
                True if problem.eligible is None else problem.eligible,
            )
        except ValueError as error:
            raise error from None
        raise ValueError(
            f"H gives user {row // rows_per_user}{place} a received SNR above 1000 dB, which is "
            "the limit; check the scale of H, power and noise"
        ) from None
    if cause == _core.REQUIRED:
        required = problem.by_subband(np.logical_or, problem.required)[index]
        if cell is not None:
            required = required & (problem.by_user(problem.home_cells)[index] == cell)
        users = np.unique(np.flatnonzero(required) // rows_per_user).tolist()
        floors = "" if problem.min_rate is None else ", or their min_rate needs too much power"
        raise ValueError(
            f"{counted}required users {users}{place} cannot be served together: their channels "
            f"are zero or linearly dependent (at most {H.antennas} fit), or the power is 0{floors}"
        ) from None
    if cause == _core.RULES:
        raise ValueError(
            f"{counted}the required users{where_in_batch(index[:-1])} break a rule of the slot: "
            "they are more than max_scheduled, or no port was found for each to keep on all its "
            "subcarriers"
        ) from None
    raise ValueError(
        f"method 'exhaustive' would not finish on {H.users} users and {H.antennas} antennas "
        '(over 2e10 sets); pass Exhaustive(time_limit=seconds), lower max_users, or use "tabu"'
    ) from None


def run_core(problem: Problem, rows_per_user: int = 1) -> Solution:
    """Streams, search, power and beams."""
    H, threads = problem.H, 1
    if H.batch:
        work = "wmmse" if problem.precoding == "wmmse" else problem.method.name
        threads = thread_count(problem, work)
    # A slot's search ranks in single precision, whose rounding differs between the builds. Only
    # "guss-fast" may choose another set for that.
    is_narrow = H.users * H.antennas < _SMALL_CHANNEL or (
        problem.slot_length is not None and problem.method.name != "guss-fast"
    )
    core = _NARROW if is_narrow else _WIDE
    try:
        solution: Solution = core.select(problem, threads, fit_threads)
    except core.Failure as failure:
        explain(failure, problem, rows_per_user)
    return solution
