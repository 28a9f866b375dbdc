"""Tables for a terminal."""

from collections.abc import Iterable, Sequence


def format_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Columns of numbers are set flush right, the others flush left."""
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    columns = []
    for column in zip(*lines, strict=True):
        numeric = all(cell.lstrip("-+")[:1].isdigit() and "," not in cell for cell in column[1:])
        width = max(map(len, column))
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in column])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))
