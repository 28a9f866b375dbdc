"""Type aliases."""

from collections.abc import Set
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Integers: TypeAlias = NDArray[np.int64]
Booleans: TypeAlias = NDArray[np.bool_]
Shape: TypeAlias = tuple[int, ...]

#: A boolean mask over the users, or their indices.
Users: TypeAlias = ArrayLike | Set[int]
