"""The arrays in a file, and which of them is the channel."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyguss._system.resources import require_memory
from pyguss._types import Array, Shape

PART_NAMES = [("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q")]
_SEPARATORS = "_-./ "
_MOST_LISTED = 30


_MAGNITUDE = re.compile(r"(?<![a-z])(mag(nitude)?|abs|amp(l|litude)?|gain|modulus)(?![a-z])")
_PHASE = re.compile(r"(?<![a-z])(phase|pha?|angle|ang|arg|deg|rad)(?![a-z])")


class Variable(NamedTuple):
    name: str
    shape: Shape
    is_complex: bool
    read: Callable[[], Array]
    dims: tuple[str, ...] | None = None  # the names of its axes
    is_piece: bool = False  # part of a stacked variable, so chosen only if asked for by name
    unreadable_reason: str = ""  # empty if it can be read
    is_stack: bool = False  # made by stacking the elements of a cell or struct array

    def describe(self) -> str:
        if self.unreadable_reason:
            return f"{self.name!r} ({self.unreadable_reason})"
        return f"{self.name!r} {self.shape}" + ("" if self.is_complex else " real")


def in_memory(name: str, array: Array) -> Variable:
    return Variable(name, array.shape, array.dtype.kind == "c", lambda: array)


def unreadable(name: str, unreadable_reason: str) -> Variable:
    """A variable that might be the channel but cannot be read. Text and flags are not listed."""
    return Variable(name, (), False, lambda: np.zeros(0), unreadable_reason=unreadable_reason)


def refuse_polar_form(names: Sequence[str]) -> None:
    lower = [name.lower() for name in names]
    if any(map(_MAGNITUDE.search, lower)) and any(map(_PHASE.search, lower)):
        raise ValueError(
            "it holds magnitudes and phases, which could be linear or in dB, and in radians or "
            "degrees; save the real and imaginary parts, or the complex numbers"
        )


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
    """If `name` could name a real part: each possible (imaginary part's name, common stem)."""
    lower = name.lower()
    for real, imaginary in PART_NAMES:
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
        if any(
            a and b and a != b for a, b in zip(real.dims or (), imaginary.dims or (), strict=False)
        ):
            raise ValueError(f"its parts have the dimensions {real.dims} and {imaginary.dims}")
        return join_parts(real.read(), imaginary.read())

    return real._replace(name=name, is_complex=True, read=read)


def _with_pairs_joined(variables: list[Variable]) -> list[Variable]:
    reals = [
        variable
        for variable in variables
        if not (variable.is_complex or variable.unreadable_reason)
    ]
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
    """The variables that could be the channel.

    A complex matrix rules out all real arrays, any matrix rules out real vectors, and any array
    rules out scalars.
    """
    arrays = [variable for variable in variables if math.prod(variable.shape) > 1]
    matrices = [variable for variable in arrays if math.prod(variable.shape) > max(variable.shape)]
    complexes = [variable for variable in arrays if variable.is_complex]
    if any(variable.is_complex for variable in matrices):
        return complexes
    return complexes + [v for v in matrices if not v.is_complex] or arrays or variables


def _only_channel(variables: list[Variable]) -> Variable:
    plausible = _plausible([v for v in variables if not (v.unreadable_reason or v.is_piece)])
    if skipped := [variable for variable in variables if variable.unreadable_reason]:
        hint = (
            f"if the channel is among {_listing(plausible)}, name it with variable= (--variable)"
            if plausible
            else "save the channel as a full numeric array"
        )
        raise ValueError(f"it holds {_listing(skipped)}, which cannot be read; {hint}")
    if len(plausible) > 1:
        if not any(variable.is_complex for variable in plausible):
            refuse_polar_form([variable.name for variable in plausible])
        raise ValueError(
            f"several variables could be the channel: {_listing(plausible)}; "
            "choose one with variable= (--variable)"
        )
    return plausible[0]


def choose(variables: list[Variable], wanted: str | None) -> Variable:
    if not variables:
        raise ValueError("it holds no numeric array")
    joined = _with_pairs_joined(variables)
    if wanted is None:
        return _only_channel(joined)

    by_name = {variable.name: variable for variable in (*joined, *variables)}
    whole = wanted.lstrip("/")
    parts = [whole] if whole in by_name else [p.strip().lstrip("/") for p in wanted.split(",")]
    parts = [p if p in by_name else p.replace("/value", "").replace("/", ".") for p in parts]
    if len(parts) > 2 or not all(part in by_name for part in parts):
        whole_ones = [variable for variable in joined if not variable.is_piece]
        raise ValueError(f"it has no numeric variable {wanted!r}, only {_listing(whole_ones)}")
    found = [by_name[part] for part in parts]
    if skipped := [variable for variable in found if variable.unreadable_reason]:
        raise ValueError(f"{_listing(skipped)} cannot be read")
    return found[0] if len(found) == 1 else _pair(wanted, *found)


def part_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The names of the real and imaginary fields of a compound complex type."""
    names = dtype.names or ()
    if len(names) != 2 or any(dtype[name].kind not in "iuf" for name in names):
        return None
    return next(((names[real], names[imaginary]) for real, imaginary, _ in find_pairs(names)), None)


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "iufc" or part_fields(dtype) is not None


def from_fields(array: Array) -> Array:
    fields = part_fields(array.dtype)
    return array if fields is None else join_parts(array[fields[0]], array[fields[1]])
