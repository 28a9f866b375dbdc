"""Imports of the optional libraries."""

import importlib
from typing import Any

_EXTRA_FOR = {
    "scipy": "files",
    "h5py": "files",
    "netCDF4": "files",
    "openpyxl": "files",
    "matplotlib": "plot",
    "pandas": "pandas",
    "distributed": "cluster",
}


def require(module: str, purpose: str) -> Any:
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {package}: pip install {package} "
            f'(or pip install ".[{_EXTRA_FOR[package]}]" in the pyguss checkout)'
        ) from error
