"""From a text file's cells to a rectangle of numbers, with its headers and row labels."""

import itertools
import re
from typing import NamedTuple

from pyguss._files.text_cells import (
    NO_NUMBERS,
    SPACES,
    is_complex,
    is_integer,
    parse_number,
    read_lines,
)

INDEX_NAME = re.compile(r"|index|idx|id|no\.?|n|k|row|users?|ue|antenna|unnamed: 0", re.IGNORECASE)

_REMARKS = re.compile(r"(remark|comment|note|description)s?", re.IGNORECASE)
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average|std):?", re.IGNORECASE)
# What stands for a number, or tries to: a column of those is damaged, and is no column of labels.
_FAILED_NUMBER = re.compile(
    r"[-+(.#\d].*|[ij]\d*|n/?a|null|none|nan.*|inf.*|\?+", re.IGNORECASE | re.DOTALL
)
_DATE = re.compile(r"\d{1,4}([-/:.])\d{1,2}\1\d{1,4}([T ][\d:.+Z-]+)?")
_LONG_NUMBER = re.compile(r"\d[.,]\d{4}")


class Grid(NamedTuple):
    values: list[list[complex]]
    cells: list[list[str]]
    labels: list[list[str]]  # by row: the text before its numbers
    headers: list[list[str]]  # lines that could name the labels and then the columns, nearest first
    preamble: list[str]  # the lines above the numbers


def _is_word(cell: str) -> bool:
    return (
        not _FAILED_NUMBER.fullmatch(cell)
        or bool(_DATE.fullmatch(cell))
        or cell.lower().startswith("info")
    )


def _leading_words(cells: list[str]) -> int:
    return sum(1 for _ in itertools.takewhile(_is_word, cells))


def _numbers(cells: list[str]) -> list[str]:
    return [cell for cell in cells if parse_number(cell) is not None]


def _numbers_the_columns(line: int, cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row that counts from 0 or 1 is a header. It raises where that is not clear."""
    corner = cells[: _leading_words(cells)]
    counted = [*itertools.takewhile(is_integer, cells[len(corner) :])]
    first = next((n for n in (0, 1) if counted == [str(n + i) for i in range(len(counted))]), None)
    if not counted or not below or first is None or _numbers(cells) != counted:
        return False
    if corner and INDEX_NAME.fullmatch(corner[0]) and corner != below[0][: len(corner)]:
        return True
    values = _numbers(below[0])[-len(counted) :]
    if any(map(is_integer, values)) and not any(map(is_complex, values)):
        return False
    all_complex = all(map(is_complex, values))
    from_zero = first == 0 and (all_complex or len(counted) > 2)
    if from_zero or (all_complex and len(counted) > 2) or all(map(_LONG_NUMBER.search, values)):
        return True
    if len(counted) == 1:
        return False
    raise ValueError(
        f"line {line} could number the columns, or be a row of the channel; start it with #, or "
        "write its numbers as 1.0, 2.0"
    )


def _first_data_row(rows: dict[int, list[str]]) -> int:
    """Text above the numbers is a title. A damaged row is not: it must fail, not vanish."""
    cells = list(rows.values())
    width = next(filter(None, (len(_numbers(row)) for row in reversed(cells))), 0)
    for position, (line, row) in enumerate(rows.items()):
        numbers = _numbers(row)
        attempts = sum(not _is_word(cell) and bool(re.search(r"\d[.,]\d", cell)) for cell in row)
        looks_like_data = (
            len(numbers) == len(row)
            or (numbers and 2 * len(numbers) >= width)
            or any(map(is_complex, numbers))
            or (width > 1 and attempts >= width and len(row) == len(cells[-1]))
        )
        if looks_like_data and not _numbers_the_columns(
            line, row, cells[position + 1 : position + 2]
        ):
            return position
    raise ValueError(NO_NUMBERS)


def _without_remarks(rows: list[list[str]], header: list[str]) -> list[list[str]]:
    """Cuts off the last columns, if they hold only words or a header ends in remarks."""
    if len(header) > 1:
        return [row[: len(header) - 1] for row in rows]
    end = max(len(row) - _leading_words(row[::-1]) for row in rows)
    return [row[:end] for row in rows]


def _parse_row(
    number: int, cells: list[str], skipped: int, width: int, delimiter: str
) -> list[complex]:
    values = []
    for column, cell in enumerate(cells):
        if (value := parse_number(cell)) is None:
            raise ValueError(
                f"line {number}, column {skipped + column + 1}: {cell[:40]!r} is not a number; "
                "start a line of text with #"
            )
        signed_imaginary = cell[0] in "+-" and value.real == 0 and is_complex(cell)
        if (
            delimiter == SPACES
            and signed_imaginary
            and column
            and not is_complex(cells[column - 1])
        ):
            raise ValueError(
                f"line {number}: '{cells[column - 1][:40]} {cell[:40]}' could be one number or "
                "two; separate the columns with commas"
            )
        values.append(value)
    if len(cells) != width:
        raise ValueError(
            f"line {number} has {len(cells)} columns and the first row has {width}; "
            "is the file truncated?"
        )
    return values


def _refuse_summaries(numbers: list[int], labels: list[list[str]]) -> None:
    for number, words in zip(numbers, labels, strict=True):
        if summary := next(filter(_SUMMARY.fullmatch, words), None):
            raise ValueError(f"line {number}, {summary!r}, is not a user; start it with #")


def read_grid(data: bytes) -> Grid:
    lines = read_lines(data)
    first = _first_data_row(lines.rows)
    numbers, rows = list(lines.rows)[first:], list(lines.rows.values())[first:]
    preamble = [line for line in lines.raw[: numbers[0] - 1] if line.strip().strip(",; \t")]
    above = [lines.cells_of(line.lstrip("#%/ ")) for line in reversed(preamble)]
    rows = _without_remarks(rows, next((h for h in above if h and _REMARKS.fullmatch(h[-1])), []))
    skipped = min(map(_leading_words, rows))
    labels, cells = [row[:skipped] for row in rows], [row[skipped:] for row in rows]
    _refuse_summaries(numbers, labels)
    width = len(cells[0])
    values = [
        _parse_row(*row, skipped, width, lines.delimiter)
        for row in zip(numbers, cells, strict=True)
    ]
    if width == 0:
        raise ValueError(NO_NUMBERS)
    if all(any(mark in cell for row in cells for cell in row) for mark in ",."):
        raise ValueError("its numbers use both '.' and ','; remove any thousands separators")

    full, longest = skipped + width, max(len(lines.rows[number]) for number in numbers)
    headers = []
    for names in above:
        has_remarks = len(names) > full and (len(names) <= longest or _REMARKS.fullmatch(names[-1]))
        if len(names) == full or has_remarks:
            headers.append(names[:full])
        elif len(names) == width or (len(names) == full - 1 > 1):  # R names no row labels
            headers.append([""] * (full - len(names)) + names)
    return Grid(values, cells, labels, headers, preamble)
