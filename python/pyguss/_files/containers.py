"""MATLAB's and Octave's cells and structs, as variables that are named as in MATLAB.

The readers name what an element holds relative to it: "" for an array, ".H" for a field.
"""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from pyguss import _core
from pyguss._files.variables import Variable, in_memory
from pyguss._types import Array, Shape

Contents = list[Variable]

MOST_LEVELS = 32


def require_shallow(level: int) -> None:
    if level > MOST_LEVELS:
        raise ValueError(f"its cells and structs are nested more than {MOST_LEVELS} deep")


def empty(level: int) -> Contents:
    """`[]`. In a cell it may stand for a user without a channel."""
    return [in_memory("", np.zeros((0, 0)))] if level else []


def named(prefix: str, contents: Iterable[Variable]) -> Contents:
    return [variable._replace(name=prefix + variable.name) for variable in contents]


def struct(fields: Mapping[str, Contents]) -> Contents:
    return [variable for name, held in fields.items() for variable in named(f".{name}", held)]


def _widened(shape: Shape, axes: int) -> Shape:
    return shape + (1,) * (axes - len(shape))  # MATLAB drops last axes of length 1


def _common_shape(pieces: Sequence[Variable]) -> Shape | None:
    """The shape to which the pieces can be padded for stacking, or None if there is none.

    Users may differ in their number of antennas, so one axis may vary, up to MAX_RX. If at least
    two pieces hold data, others may be empty, or real zeros among complex pieces.
    """
    if any(piece.unreadable_reason for piece in pieces):
        return None
    if len({piece.shape for piece in pieces}) == 1:
        return pieces[0].shape
    is_complex = any(piece.is_complex for piece in pieces)
    present = [piece for piece in pieces if math.prod(piece.shape) > 0]
    real = [piece for piece in present if is_complex and not piece.is_complex]
    axes = max(len(piece.shape) for piece in pieces)
    lengths = [*zip(*(_widened(piece.shape, axes) for piece in present), strict=True)]
    uneven = [max(axis) for axis in lengths if min(axis) < max(axis)]
    if len(present) - len(real) < 2 or len(uneven) > 1 or sum(uneven) > _core.MAX_RX:
        return None
    return None if any(piece.read().any() for piece in real) else tuple(map(max, lengths))


def _stacked(pieces: Sequence[Variable], shape: Shape, common: Shape) -> Array:
    def padded(piece: Variable) -> Array:
        if piece.shape == common:
            return piece.read()
        if math.prod(piece.shape) == 0:
            return np.zeros(common, np.float32)
        own = _widened(piece.shape, len(common))
        return np.pad(piece.read().reshape(own), [(0, gap) for gap in np.subtract(common, own)])

    arrays = np.stack([padded(piece) for piece in pieces])
    axes = len(shape)
    whole = arrays.reshape(*shape[::-1], *arrays.shape[1:])
    return whole.transpose(*range(axes)[::-1], *range(axes, whole.ndim))


def _elements(elements: Sequence[Contents], shape: Shape, brackets: str) -> Contents:
    """Each element's variables, and a stack, element index first, of any that all of them have."""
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
                is_stack=True,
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
