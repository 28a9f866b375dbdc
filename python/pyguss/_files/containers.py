"""MATLAB's and Octave's cells and structs, as variables that are named as in MATLAB.

The readers name what an element holds relative to it: "" for an array, ".H" for a field.
"""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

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


def _stacked(pieces: Sequence[Variable], shape: Shape) -> Array:
    arrays = np.stack([piece.read() for piece in pieces])
    axes = len(shape)
    whole = arrays.reshape(*shape[::-1], *arrays.shape[1:])
    return whole.transpose(*range(axes)[::-1], *range(axes, whole.ndim))


def _elements(elements: Sequence[Contents], shape: Shape, brackets: str) -> Contents:
    """What all elements hold in the same shape is also one array, with their index first."""
    if len(elements) != math.prod(shape):
        raise ValueError(f"a cell of shape {shape} holds {len(elements)} elements")
    shape = tuple(length for length in shape if length > 1)
    by_name: dict[str, Contents] = {}
    for element in elements:
        for variable in element:
            by_name.setdefault(variable.name, []).append(variable)
    wholes = {}
    for name, pieces in by_name.items():
        first = pieces[0]
        alike = all(piece.shape == first.shape and not piece.obstacle for piece in pieces)
        if alike and len(pieces) == len(elements) > 1:
            wholes[name] = Variable(
                name and brackets.format(":") + name,
                shape + first.shape,
                any(piece.is_complex for piece in pieces),
                functools.partial(_stacked, pieces, shape),
                is_piece=first.is_piece,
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
