"""The sheets of an .xlsx workbook, each read as a text table is."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from pyguss._files import text
from pyguss._files.text_cells import NO_NUMBERS
from pyguss._files.variables import Variable, find_pairs, in_memory, unreadable
from pyguss._system.extras import require
from pyguss._system.resources import require_memory

_XML_EXPANSION = 20  # bytes of memory for each of XML; a cautious guess


def _as_text(values: Any, formulas: Any) -> bytes:
    lines = io.StringIO()
    writer = csv.writer(lines, delimiter=";")
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # the declared ones are often wrong
    for row, written in zip(values.values, formulas.values, strict=True):
        if any(a is None and str(b).startswith("=") for a, b in zip(row, written, strict=True)):
            raise ValueError("a formula has no stored result; open and save it in a spreadsheet")
        writer.writerow(" ".join(str(cell).split()) if cell is not None else "" for cell in row)
    return lines.getvalue().encode()


def read(path: Path, stack: ExitStack, columns: str | None) -> Iterator[Variable]:
    openpyxl = require("openpyxl", "reading .xlsx files")
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    require_memory(_XML_EXPANSION * size, "its content")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of styles, which are not read
        values, formulas = (
            stack.enter_context(closing(openpyxl.load_workbook(file, True, data_only=results)))
            for results, file in (
                (flag, stack.enter_context(path.open("rb"))) for flag in (True, False)
            )
        )
    names = [sheet.title for sheet in values.worksheets]
    parts = {names[at] for *pair, _ in find_pairs(names) for at in pair}
    for name in names:
        try:
            meaning = columns or ("real" if name in parts else None)
            table = text.read_text(_as_text(values[name], formulas[name]), meaning)
        except ValueError as error:
            if len(names) == 1:
                raise
            if str(error) != NO_NUMBERS:
                yield unreadable(name, str(error))
        else:
            array = table if table.imag.any() else table.real
            yield in_memory(name, array)._replace(dims=getattr(table, "dims", None))
