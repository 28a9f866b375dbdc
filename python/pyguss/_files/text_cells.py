"""From the bytes of a text file to its cells."""

import codecs
import csv
import re
from typing import NamedTuple

_UNSIGNED = r"(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|nan|inf)"
_NUMBER = re.compile(
    rf"[+-]?{_UNSIGNED}(?:[ij]|\s*(?:\+-|[+-])\s*{_UNSIGNED}\s?[ij])?", re.IGNORECASE | re.ASCII
)
_INTEGER = re.compile(r"\d{1,15}", re.ASCII)
_SPREADSHEET_ERROR = r"DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!"
_COMMENT = re.compile(rf"(?<![A-HK-Za-hk-z_])(?:#(?!{_SPREADSHEET_ERROR})|%|//)")
_REAL = rf"\s*([+-]?{_UNSIGNED})\s*"
_STREAMED_COMPLEX = re.compile(rf"\({_REAL},{_REAL}\)", re.IGNORECASE | re.ASCII)  # C++'s (re,im)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_LINE_END = re.compile(r"\r\n|\r|\n")
SPACES = " "
_SAMPLE_LINES = 40  # not tuned
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


NO_NUMBERS = "it holds no row of numbers"


class Lines(NamedTuple):
    rows: dict[int, list[str]]  # by line number, without comments and empty lines
    raw: list[str]
    delimiter: str
    margin: int  # empty cells that have been cut from the start of every row

    def cells_of(self, line: str) -> list[str]:
        return _split(line, self.delimiter)[self.margin :]


def _unmarked_utf16(data: bytes) -> str:
    even, odd = data[0:64:2], data[1:64:2]
    for name, high, low in (("utf-16-be", even, odd), ("utf-16-le", odd, even)):
        if 2 * high.count(0) > len(high) and 0 not in low:
            return name
    return ""


def decode(data: bytes, whole: bool = True) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), "")
    encoding = encoding or _unmarked_utf16(data)
    try:
        text = codecs.getincrementaldecoder(encoding or "utf-8")().decode(data, whole)
    except UnicodeError:
        if encoding:
            raise ValueError(f"it is truncated, or not the {encoding} it starts as") from None
        text = data.decode("latin-1")  # numbers are ASCII in every code page
    text = text.rstrip("\x1a").replace("\ufeff", "").replace("\u2212", "-")
    if _CONTROL.search(text):
        raise ValueError(
            "it is not text, and binary data of no format that pyguss reads; raw samples need "
            "their type and shape, so read them with numpy.fromfile and save them with numpy.save"
        )
    return text


def parse_number(cell: str) -> complex | None:
    # (3) is an accountant's -3, and must not pass for 3.
    if cell.startswith("(") and cell.endswith(")") and is_complex(cell):
        cell = cell[1:-1].strip()
    cell = cell.replace(",", ".")
    if not _NUMBER.fullmatch(cell):
        return None
    cell = "".join(cell.split()).replace("+-", "-")
    return complex(cell[:-1] + "j" if cell[-1] in "iI" else cell)


def is_complex(cell: str) -> bool:
    return cell.rstrip(") ")[-1:] in ("i", "j", "I", "J")


def is_integer(cell: str) -> bool:
    return _INTEGER.fullmatch(cell) is not None


def _split_on_spaces(line: str) -> list[str]:
    """Keeps "1 - 2i" and "( 1+2j )" together."""
    groups: list[list[str]] = []
    for word in line.split():
        if groups and (word in ("+", "-", ")") or groups[-1][-1][-1] in "+-("):
            groups[-1].append(word)
        else:
            groups.append([word])
    return [" ".join(group) for group in groups]


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return _split_on_spaces(line)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _choose_delimiter(lines: list[str]) -> str:
    """The first of the delimiters in use under which the most lines are all numbers."""
    sample = lines[-_SAMPLE_LINES:]

    def fit(delimiter: str) -> tuple[int, int]:
        used = [line for line in sample if delimiter == SPACES or delimiter in line.strip()[:-1]]
        rows = [[parse_number(cell) for cell in _split(line, delimiter) if cell] for line in used]
        whole = sum(bool(row) and None not in row for row in rows)
        # In a table with labels no line is whole. There, decimal commas must not part the columns.
        enough = delimiter in ";\t" and len(used) == len(sample)
        numbers = sum(value is not None for row in rows for value in row)
        return whole, 0 if whole else numbers * (3 if enough else 1)

    return max((";", "\t", ",", SPACES), key=fit)


def _as_one_cell(found: re.Match[str]) -> str:
    return f"({found[1]}{'' if found[2][0] in '+-' else '+'}{found[2]}j)"


def read_lines(data: bytes) -> Lines:
    raw = _LINE_END.split(_STREAMED_COMPLEX.sub(_as_one_cell, decode(data)))
    content = {
        number: stripped
        for number, line in enumerate(raw, start=1)
        if (stripped := _COMMENT.split(line, maxsplit=1)[0]).strip().strip(',;" \t')
    }
    delimiter = _choose_delimiter(list(content.values()))
    rows = {number: row for number, line in content.items() if (row := _split(line, delimiter))}
    if not rows:
        raise ValueError(NO_NUMBERS)
    margin = min(next(i for i, cell in enumerate(row) if cell) for row in rows.values())
    return Lines({number: row[margin:] for number, row in rows.items()}, raw, delimiter, margin)
