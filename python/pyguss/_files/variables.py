"""The arrays in a file, and which of them is the channel."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyguss._system.resources import require_memory
from pyguss._types import Array, Shape

_PART_NAMES = [("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q")]
_SEPARATORS = "_-./ "
_MOST_LISTED = 30


class Variable(NamedTuple):
    name: str
    shape: Shape
    is_complex: bool
    read: Callable[[], Array]

    def describe(self) -> str:
        return f"{self.name!r} {self.shape}" + ("" if self.is_complex else " real")


def in_memory(name: str, array: Array) -> Variable:
    return Variable(name, array.shape, array.dtype.kind == "c", lambda: array)


def require_room(name: str, shape: Shape) -> None:
    as_stored_and_converted = 32.0
    needed = as_stored_and_converted * min(math.prod(shape), 10**30)
    require_memory(needed, f"{name!r}, declared with shape {shape},")


def join_parts(real: Array, imaginary: Array) -> Array:
    single = all(part.dtype.kind == "f" and part.itemsize <= 4 for part in (real, imaginary))
    joined = np.empty(real.shape, np.complex64 if single else np.complex128)
    joined.real, joined.imag = real, imaginary
    return joined


def _partners(name: str) -> Iterator[tuple[str, str]]:
    """If `name` is of a real part: the imaginary part's possible names, each with what is left."""
    lower = name.lower()
    for real, imaginary in _PART_NAMES:
        for at in (at for at in range(len(name)) if lower.startswith(real, at)):
            before, after = lower[:at], lower[at + len(real) :]
            stem = name[:at].rstrip(_SEPARATORS) + name[at + len(real) :]
            ends_word = not after[:1].isalpha() or (not before and len(real) > 1)
            if ends_word:
                yield before + imaginary + after, stem.strip(_SEPARATORS)


def find_pairs(names: Sequence[str]) -> list[tuple[int, int, str]]:
    """Positions of real and imaginary parts, such as H_r and H_i, and their common stem."""
    longest_name = 500
    positions = {name.lower(): position for position, name in enumerate(names)}
    pairs = []
    taken: set[int] = set()
    for position, name in enumerate(names):
        for partner, stem in _partners(name[:longest_name]):
            if partner in positions and not taken & {position, positions[partner]}:
                taken |= {position, positions[partner]}
                pairs.append((position, positions[partner], stem))
    return pairs


def _pair(name: str, real: Variable, imaginary: Variable) -> Variable:
    def read() -> Array:
        if real.shape != imaginary.shape or real.is_complex or imaginary.is_complex:
            raise ValueError(
                f"{real.describe()} and {imaginary.describe()} are not two parts of one array"
            )
        return join_parts(real.read(), imaginary.read())

    return Variable(name, real.shape, True, read)


def _with_pairs_joined(variables: list[Variable]) -> list[Variable]:
    reals = [variable for variable in variables if not variable.is_complex]
    joined = {variable.name: variable for variable in variables}
    for first, second, stem in find_pairs([variable.name for variable in reals]):
        real, imaginary = joined.pop(reals[first].name), joined.pop(reals[second].name)
        name = stem if stem and stem not in joined else f"{real.name},{imaginary.name}"
        joined[name] = _pair(name, real, imaginary)
    return list(joined.values())


def _listing(variables: list[Variable]) -> str:
    shown = ", ".join(variable.describe() for variable in variables[:_MOST_LISTED])
    hidden = len(variables) - _MOST_LISTED
    return shown + (f" and {hidden} more" if hidden > 0 else "")


def _plausible(variables: list[Variable]) -> list[Variable]:
    """A complex matrix rules out real arrays, any matrix real vectors, and any array scalars."""
    arrays = [variable for variable in variables if math.prod(variable.shape) > 1]
    matrices = [variable for variable in arrays if math.prod(variable.shape) > max(variable.shape)]
    complexes = [variable for variable in arrays if variable.is_complex]
    if any(variable.is_complex for variable in matrices):
        return complexes
    return complexes + [v for v in matrices if not v.is_complex] or arrays or variables


def choose(variables: list[Variable], wanted: str | None) -> Variable:
    if not variables:
        raise ValueError("it holds no numeric array")
    joined = _with_pairs_joined(variables)
    if wanted is None:
        plausible = _plausible(joined)
        if len(plausible) > 1:
            raise ValueError(
                f"several variables could be the channel: {_listing(plausible)}; "
                "choose one with variable= (--variable)"
            )
        return plausible[0]

    by_name = {variable.name: variable for variable in (*joined, *variables)}
    parts = [part.strip().lstrip("/") for part in wanted.split(",")]
    if wanted.lstrip("/") in by_name:
        return by_name[wanted.lstrip("/")]
    if len(parts) == 2 and all(part in by_name for part in parts):
        return _pair(wanted, by_name[parts[0]], by_name[parts[1]])
    raise ValueError(f"it has no numeric variable {wanted!r}, only {_listing(joined)}")
