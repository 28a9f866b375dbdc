"""Axes from the names of a labelled array's dimensions."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

_ANTENNA = r"(ant|antenna|element|port)s?"
_PATTERNS = {
    "user": r"(user|ue|ut|terminal)s?",
    "rx": rf"rx|(rx|ue|ut|user|receive){_ANTENNA}",
    "tx": rf"tx|(tx|bs|gnb|transmit)?{_ANTENNA}",
    "subcarrier": r"(subcarrier|subband|sc|prb|rb|tone|freq)s?|frequency|frequencies",
    "cell": r"(cell|bs|gnb|sector|basestation)s?",
}


def word_for(name: Any) -> str:
    bare = re.sub(r"^(n|num)_|_(index|idx|id)$|[\W_]", "", str(name).lower())
    return next((word for word, form in _PATTERNS.items() if re.fullmatch(form, bare)), "batch")


def say_something(names: Iterable[Any]) -> bool:
    return bool({"user", "tx"} & set(map(word_for, names)))


def axes_from(H: Any) -> str | None:
    """None unless the names say where the users or the antennas are."""
    names = getattr(H, "dims", None)
    if not isinstance(names, tuple) or not say_something(names):
        return None
    words = [*map(word_for, names)]
    for word, other, place in (("user", "tx", -2), ("tx", "user", -1)):
        unnamed = [axis for axis, found in enumerate(words) if found == "batch"]
        usual = len(words) > 1 and words[place] == "batch" and words[-3 - place] == other
        if word not in words and (len(unnamed) == 1 or usual):
            words[unnamed[-1] if len(unnamed) == 1 else place] = word
    named = [word for word in words if word != "batch"]
    if len(set(named)) < len(named) or not {"user", "tx"} <= set(named):
        raise ValueError(
            f"H has the dimensions {names}, which do not say clearly where its users and "
            "antennas are; pass axes, such as 'subcarrier user tx'"
        )
    return " ".join(words)


class Loaded(np.ndarray[Any, Any]):
    """An array with its file's names for its axes. They last through slicing and arithmetic."""

    dims: tuple[str, ...] | None = None

    def __array_finalize__(self, source: Any) -> None:
        if np.shape(source) == self.shape:
            self.dims = getattr(source, "dims", None)

    def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False) -> Any:
        if np.shape(array) != self.shape:
            return np.asarray(array)[()]
        return labelled(array, self.dims)

    def __getitem__(self, key: Any) -> Any:
        picked = np.asarray(self)[key]
        if not isinstance(picked, np.ndarray) or self.dims is None:
            return picked
        parts = list(key) if isinstance(key, tuple) else [key]
        for at in [i for i, part in enumerate(parts) if part is Ellipsis]:
            parts[at : at + 1] = [slice(None)] * (self.ndim - len(parts) + 1)
        parts += [slice(None)] * (self.ndim - len(parts))
        if len(parts) != self.ndim or any(part is None for part in parts):
            return picked
        kept = [(d, p) for d, p in zip(self.dims, parts, strict=True) if not np.isscalar(p)]
        lists = sum(not isinstance(part, slice) for _, part in kept)
        in_order = lists == 0 or (lists == 1 and len(kept) == self.ndim == picked.ndim)
        return labelled(picked, tuple(name for name, _ in kept)) if in_order else picked

    def transpose(self, *axes: Any) -> Any:
        moved = np.asarray(self).transpose(*axes)
        if self.dims is None:
            return moved
        order = np.empty(tuple(range(self.ndim))).transpose(*axes).shape
        return labelled(moved, tuple(self.dims[axis] for axis in order))

    def swapaxes(self, first: Any, second: Any, /) -> Any:
        return self.transpose(np.empty(tuple(range(self.ndim))).swapaxes(first, second).shape)

    @property
    def T(self) -> Any:
        return self.transpose()

    @property
    def mT(self) -> Any:
        return self.swapaxes(-1, -2)

    def __reduce__(self) -> tuple[Any, ...]:
        return labelled, (np.asarray(self), self.dims)


def labelled(array: Any, dims: tuple[str, ...] | None) -> Loaded:
    result = np.asarray(array).view(Loaded)
    result.dims = dims
    return result
