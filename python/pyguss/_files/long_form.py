"""Tables with a row for each entry of the channel: its indices, and then its value."""

import math
import re

import numpy as np

from pyguss._files.text_cells import is_integer
from pyguss._files.text_grid import Grid
from pyguss._files.variables import find_pairs, join_parts
from pyguss._problem import labels
from pyguss._types import Array

_BATCH = re.compile(
    r"(batch|sample|slot|time|drop|trial|frame|snapshot|symbol|reali[sz]ation)s?(_?(id|idx|index))?"
)
_ROW_NUMBER = re.compile(r"|index|unnamed: 0")
_ORDER = ("batch", "cell", "subcarrier", "user", "rx", "tx")


def _positions(keys: list[str] | Array) -> tuple[Array, int]:
    """Each key's index, and the number of distinct keys.

    Numbers are indexed in ascending order, and labels in order of first appearance.
    """
    distinct, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    ranks = np.argsort(np.argsort(first)) if isinstance(keys, list) else np.arange(len(distinct))
    return ranks[inverse], len(distinct)


def _value(values: Array, names: dict[int, str]) -> Array:
    columns = list(names)
    pairs = find_pairs(list(names.values()))
    if len(columns) == 2 and pairs:
        return join_parts(*(values[:, columns[at]].real for at in pairs[0][:2]))
    if len(columns) != 1:
        raise ValueError(
            f"it has a row for each user and antenna, so besides their indices it needs one column "
            f"of values, or re and im; it has {list(names.values())[:8]}"
        )
    return values[:, columns[0]]


def read(grid: Grid, values: Array, names: list[str]) -> Array | None:
    """None unless the header names a column of users and one of antennas."""
    words = [labels.word_for(name) for name in names]
    skipped = len(grid.labels[0])
    if words.count("user") != 1 or words.count("tx") != 1:
        return None
    keys = [
        at
        for at, word in enumerate(words)
        if word != "batch" or _BATCH.fullmatch(names[at].lower())
    ]
    keys.sort(key=lambda at: _ORDER.index(words[at]))
    if any(values[:, at - skipped].imag.any() for at in keys if at >= skipped):
        return None
    others = {
        at - skipped: names[at]
        for at in range(skipped, len(names))
        if at not in keys and not _ROW_NUMBER.fullmatch(names[at].lower())
    }
    entries = _value(values, others)
    columns = [
        [row[at] for row in grid.labels] if at < skipped else values[:, at - skipped].real
        for at in keys
    ]
    positions, shape = zip(*map(_positions, columns), strict=True)
    if (
        len(keys) > 16
        or math.prod(shape) != len(entries)
        or len(set(zip(*positions, strict=True))) < len(entries)
    ):
        raise ValueError(
            f"its {len(entries)} rows do not hold each combination of {[names[at] for at in keys]} "
            f"once, which would take {math.prod(shape)}"
        )
    array = np.empty(shape, np.complex128)
    array[positions] = entries
    return array if len(keys) == 2 else labels.labelled(array, tuple(names[at] for at in keys))


def refuse_if_unnamed(grid: Grid) -> None:
    """For a table that lists all combinations of its first columns, and does not name them."""
    rows, width = len(grid.cells), len(grid.cells[0])
    for count in range(max(width - 2, 2), width):
        keys = [tuple(row[:count]) for row in grid.cells]
        lengths = [len(set(column)) for column in zip(*keys, strict=True)]
        is_grid = sorted(lengths)[-2] > 1 and math.prod(lengths) == rows == len(set(keys))
        if is_grid and all(is_integer(cell) for key in keys for cell in key):
            raise ValueError(
                f"its first {count} columns look like indices, with a row for each entry; name "
                "them in a header such as user,tx,re,im, or say with columns= (--columns) that "
                "they are values"
            )
