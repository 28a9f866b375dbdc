"""MATLAB's and Octave's cells and structs, as variables that are named as in MATLAB.

The readers name what an element holds relative to it: "" for an array, ".H" for a field.
"""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from pyguss import _core
from pyguss._files.variables import Variable
from pyguss._types import Array, Shape

Contents = list[Variable]

MOST_LEVELS = 32


def require_shallow(level: int) -> None:
    if level > MOST_LEVELS:
        raise ValueError(f"its cells and structs are nested more than {MOST_LEVELS} deep")


def named(prefix: str, contents: Iterable[Variable]) -> Contents:
    return [variable._replace(name=prefix + variable.name) for variable in contents]


def struct(fields: Mapping[str, Contents]) -> Contents:
    return [variable for name, held in fields.items() for variable in named(f".{name}", held)]


def _common_shape(pieces: Sequence[Variable]) -> Shape | None:
    """Users may differ in their antennas: along one axis, of at most as many as a user can have."""
    if any(piece.obstacle or len(piece.shape) != len(pieces[0].shape) for piece in pieces):
        return None
    lengths = [*zip(*(piece.shape for piece in pieces), strict=True)]
    uneven = [axis for axis in lengths if min(axis) < max(axis)]
    if uneven and (
        len(uneven) > 1
        or max(uneven[0]) > _core.MAX_RX
        or len({piece.is_complex for piece in pieces}) > 1
    ):
        return None
    return tuple(map(max, lengths))


def _stacked(pieces: Sequence[Variable], shape: Shape, common: Shape) -> Array:
    def padded(piece: Variable) -> Array:
        missing = [(0, whole - own) for whole, own in zip(common, piece.shape, strict=True)]
        return piece.read() if piece.shape == common else np.pad(piece.read(), missing)

    arrays = np.stack([padded(piece) for piece in pieces])
    axes = len(shape)
    whole = arrays.reshape(*shape[::-1], *arrays.shape[1:])
    return whole.transpose(*range(axes)[::-1], *range(axes, whole.ndim))


def _elements(elements: Sequence[Contents], shape: Shape, brackets: str) -> Contents:
    """What all elements hold alike is also one array, with their index first."""
    if len(elements) != math.prod(shape):
        raise ValueError(f"a cell of shape {shape} holds {len(elements)} elements")
    shape = tuple(length for length in shape if length > 1)
    by_name: dict[str, Contents] = {}
    for element in elements:
        for variable in element:
            by_name.setdefault(variable.name, []).append(variable)
    wholes = {}
    for name, pieces in by_name.items():
        if (common := _common_shape(pieces)) is not None and len(pieces) == len(elements) > 1:
            wholes[name] = Variable(
                name and brackets.format(":") + name,
                shape + common,
                any(piece.is_complex for piece in pieces),
                functools.partial(_stacked, pieces, shape, common),
                is_piece=pieces[0].is_piece,
            )
    return [*wholes.values()] + [
        v._replace(name=brackets.format(number) + v.name, is_piece=v.is_piece or v.name in wholes)
        for number, element in enumerate(elements, start=1)
        for v in element
    ]


def cell(elements: Sequence[Contents], shape: Shape) -> Contents:
    """The elements are in MATLAB's order, with the first index fastest."""
    return _elements(elements, shape, "{{{}}}")


def struct_array(fields: Mapping[str, Sequence[Contents]], shape: Shape) -> Contents:
    if any(len(values) != math.prod(shape) for values in fields.values()):
        raise ValueError(f"the fields of a struct array do not fit its shape {shape}")
    elements = [
        struct(dict(zip(fields, row, strict=True))) for row in zip(*fields.values(), strict=True)
    ]
    return _elements(elements, shape, "({})") if len(elements) > 1 else next(iter(elements), [])
