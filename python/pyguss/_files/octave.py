"""The variables of Octave's text format, which its save writes by default."""

import itertools
import math
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from pyguss._files import containers
from pyguss._files.variables import Variable, in_memory, join_parts, require_room, unreadable
from pyguss._system.resources import require_memory
from pyguss._types import Array, Shape

START = re.compile(rb"(?:^|[\r\n])[#%] name: [^\r\n]*\r?\n[#%] type: ")
NUMERIC = re.compile(r"(float )?(complex )?(diagonal )?(matrix|scalar)|u?int\d+ (matrix|scalar)")
NO_CHANNEL = re.compile(
    r"(null_)?(sq_)?string|bool( matrix)?|.*range|.*function.*|null_matrix|onCleanup"
)

_WITHOUT_VARIABLES = re.compile(r"sparse .*|permutation matrix")  # nothing is nested in these
_KEYWORD = re.compile(r"\s*[#%] ([a-z]+): *([^\r\n]*)(?:\r?\n|\Z)")
_NEXT_VARIABLE = re.compile(r"^[#%] name: ", re.MULTILINE)
_NEXT_COMMENT = re.compile(r"^[#%]", re.MULTILINE)
_TEXT_EXPANSION = 40  # bytes of memory for each of the file; a cautious guess


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.at = text, 0

    def fail(self, expected: str) -> ValueError:
        line = self.text.count("\n", 0, self.at) + 1
        return ValueError(f"it is truncated or damaged: {expected} should follow line {line}")

    def keyword(self, word: str) -> str | None:
        found = _KEYWORD.match(self.text, self.at)
        if found is None or found[1] != word:
            return None
        self.at = found.end()
        return found[2].strip()

    def count(self, word: str) -> int:
        digits = self.keyword(word) or ""
        if not re.fullmatch(r"[0-9]{1,15}", digits):
            raise self.fail(f"'# {word}:' and a number")
        return int(digits)

    def up_to(self, pattern: re.Pattern[str]) -> str:
        found = pattern.search(self.text, self.at)
        start, self.at = self.at, found.start() if found else len(self.text)
        return self.text[start : self.at]

    def shape(self) -> tuple[Shape, bool]:
        """The shape, and whether the values that follow are in column-major order."""
        if (axes := self.keyword("ndims")) is None:
            return (self.count("rows"), self.count("columns")), False
        line = self.up_to(re.compile(r"\n"))
        self.at += 1
        lengths = line.split()
        if (
            not all(re.fullmatch(r"[0-9]{1,15}", n) for n in lengths)
            or str(len(lengths)) != axes
            or len(lengths) > 16
        ):
            raise self.fail("the lengths of at most 16 axes")
        return tuple(map(int, lengths)), True

    def numbers(self, count: int, is_complex: bool, single: bool) -> Array:
        body = self.up_to(_NEXT_COMMENT).replace("NA", "NaN")
        if is_complex:  # Octave reads a bare real number there too
            body = re.sub(r"(?<!\S)([^\s(),]+)(?!\S)", r"(\1,0)", body).translate(
                str.maketrans("(),", "   ")
            )
        try:
            with np.errstate(over="ignore"):
                values = np.array(body.split(), dtype=np.float64).astype("f4" if single else "f8")
        except ValueError:
            raise self.fail("only numbers") from None
        if len(values) != count * (1 + is_complex) or (count and not body.endswith("\n")):
            raise self.fail(f"{count} numbers")
        return join_parts(values[0::2], values[1::2]) if is_complex else values

    def array(self, kind: str) -> Array:
        shape, by_columns = ((1, 1), False) if kind.endswith("scalar") else self.shape()
        require_room("a variable", tuple(max(length, 1) for length in shape))
        count = min(shape) if "diagonal" in kind else math.prod(shape)
        values = self.numbers(count, "complex" in kind, "float" in kind)
        if "diagonal" not in kind:
            return values.reshape(shape, order="F" if by_columns else "C")
        if len(shape) != 2:
            raise self.fail("a diagonal matrix of two axes")
        matrix = np.zeros(shape, values.dtype)
        matrix[np.arange(count), np.arange(count)] = values
        return matrix

    def skip_string(self) -> None:
        """Skips by the declared length, since a string may hold text that looks like a header."""
        if _KEYWORD.match(self.text, self.at) and "elements" in self.text[self.at : self.at + 12]:
            for _ in range(self.count("elements")):
                length = self.count("length")
                self.at += length
        else:
            length = math.prod(self.shape()[0])
            self.at += length

    def skip_function(self, level: int) -> None:
        while self.keyword("octaveroot") or self.keyword("path") or self.keyword("subtype"):
            pass
        self.up_to(_NEXT_COMMENT)
        if "length" in self.text[self.at : self.at + 9]:
            for _ in range(self.count("length")):  # the variables that it has captured
                self.variable(level + 1)
        elif "rows" in self.text[self.at : self.at + 7]:
            self.elements(level)  # the functions that it lies in

    def elements(self, level: int) -> tuple[list[containers.Contents], Shape]:
        shape = self.shape()[0]
        return [self.variable(level + 1)[1] for _ in range(math.prod(shape))], shape

    def header(self) -> tuple[str, str]:
        self.up_to(_NEXT_VARIABLE)
        name, kind = self.keyword("name"), self.keyword("type")
        if name is None or kind is None:
            raise self.fail("a variable's name and type")
        return name, kind.removeprefix("global ")

    def struct_array(self, level: int) -> containers.Contents:
        shape, fields = self.shape()[0], {}
        for _ in range(self.count("length")):
            name = self.header()[0]
            fields[name] = self.elements(level)[0]
        return containers.struct_array(fields, shape)

    def variable(self, level: int) -> tuple[str, containers.Contents]:
        containers.require_shallow(level)
        name, kind = self.header()
        if NUMERIC.fullmatch(kind):
            return name, [in_memory("", self.array(kind))]
        if kind == "cell":
            return name, containers.cell(*self.elements(level))
        if kind == "struct":
            return name, self.struct_array(level)
        if kind == "scalar struct":
            self.shape()
            fields = dict(self.variable(level + 1) for _ in range(self.count("length")))
            return name, containers.struct(fields)
        if kind == "lazy_index":  # indices from sort or find, which hold their matrix
            return name, self.variable(level + 1)[1]
        if kind == "class":
            self.keyword("classname")
            for _ in range(self.count("length")):
                self.variable(level + 1)
            return name, [unreadable("", "an object")]
        if level and not (NO_CHANNEL.fullmatch(kind) or _WITHOUT_VARIABLES.fullmatch(kind)):
            raise ValueError(
                f"a cell or struct in it holds a {kind[:40]!r}, whose end cannot be found; "
                "save the channel on its own"
            )
        if kind == "null_matrix":
            return name, containers.empty(level)
        if kind.endswith("string"):
            self.skip_string()
        elif kind == "function handle":
            self.skip_function(level)
        return name, [] if NO_CHANNEL.fullmatch(kind) else [unreadable("", f"a {kind[:40]}")]


def parse(data: bytes) -> Iterator[Variable]:
    parser = _Parser(data.decode("latin-1"))  # the lengths of strings count bytes
    found = {}  # after `save -append`, the last of a name holds
    while _NEXT_VARIABLE.search(parser.text, parser.at):
        name, contents = parser.variable(0)
        found[name] = containers.named(name, contents)
    return itertools.chain(*found.values())


def read(path: Path, stack: ExitStack) -> Iterator[Variable]:
    require_memory(_TEXT_EXPANSION * path.stat().st_size, "reading it as text")
    return parse(path.read_bytes())
