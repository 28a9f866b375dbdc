"""The target of .ci/fuzz-text: any bytes give a complex array or a ValueError, and no warning."""

import sys
import traceback
import warnings

import atheris

with atheris.instrument_imports(include=["pyguss._files"]):
    from pyguss._files import octave, variables
    from pyguss._files.text import COLUMNS, read_text


def read_table(data, columns):
    array = read_text(data, columns)
    assert array.dtype == complex
    assert array.ndim >= 2
    assert array.size > 0


def read_octave(data, _):
    chosen = variables.choose(list(octave.parse(data)), None)
    assert chosen.read().shape == chosen.shape


def read(data):
    for columns in (None, COLUMNS[len(data) % len(COLUMNS)]):
        try:
            (read_octave if octave.START.search(data) else read_table)(data, columns)
        except ValueError as error:
            # Python's and NumPy's own ValueErrors would not tell the user what to do.
            if "raise " not in traceback.extract_tb(error.__traceback__)[-1].line:
                raise


if __name__ == "__main__":
    warnings.simplefilter("error")
    atheris.Setup(sys.argv, read)
    atheris.Fuzz()
