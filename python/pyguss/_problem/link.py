"""5G NR's modulation and coding schemes, and which of them some SINRs support."""

import functools
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyguss import _core
from pyguss._problem import checks
from pyguss._types import Booleans, Floats, Integers

_THRESHOLD = checks.Range(-25.0, 45.0, "from -25 to 45 (dB)")


@dataclass(frozen=True, repr=False)
class NRLink:
    """Rates from an MCS table of 3GPP TS 38.214, with one MCS and one rank for each user.

    Args:
        table: 1 (up to 64-QAM), 2 (up to 256-QAM), 3 (low rates) or 4 (up to 1024-QAM).
        thresholds_db: The effective SINR that each MCS needs, rising with the efficiency. By
            default for 10 % block errors.
        ports: Pilot (DM-RS) ports. A stream keeps one on all its subcarriers, and no two streams
            share one on a subcarrier.
        contiguous: Each user's subcarriers are one unbroken run.
        bundle: So many neighbouring subcarriers share one precoder, and so one set.
    """

    table: int = 2
    thresholds_db: Any = None
    _: KW_ONLY
    ports: int | None = None
    contiguous: bool = False
    bundle: int = 1

    def __post_init__(self) -> None:
        table = checks.integer("table", self.table, -(2**63))
        if table not in (1, 2, 3, 4):
            raise ValueError(f"table is {table}; it must be 1, 2, 3 or 4")
        schemes = _core.nr_link(table)
        if self.thresholds_db is not None:
            given = np.asarray(checks.reals("thresholds_db", self.thresholds_db, _THRESHOLD))
            if given.shape != (len(schemes),):
                raise ValueError(
                    f"thresholds_db has shape {given.shape}; table {table} needs one value for "
                    f"each of its {len(schemes)} MCSs"
                )
            falls = (np.diff(given) <= 0) & (np.diff(schemes[:, 0] * schemes[:, 1]) > 0)
            checks.reject_entries(
                "thresholds_db", given, np.append(False, falls), "above the one before it"
            )
            schemes[:, 2] = given
        schemes.flags.writeable = False
        if self.ports is not None:
            vars(self)["ports"] = checks.integer("ports", self.ports, 1, _core.MAX_ANTENNAS)
        vars(self)["bundle"] = checks.integer("bundle", self.bundle, 1, 2**31)
        if not isinstance(self.contiguous, bool | np.bool_):
            raise TypeError(f"contiguous is {self.contiguous!r}; it must be True or False")
        vars(self)["contiguous"] = bool(self.contiguous)
        vars(self).update(table=table, thresholds_db=tuple(schemes[:, 2].tolist()), schemes=schemes)

    @property
    def _schemes(self) -> Floats:
        schemes: Floats = vars(self)["schemes"]
        return schemes

    @property
    def bits(self) -> Integers:
        """By MCS: the bits of a symbol."""
        return self._schemes[:, 0].astype(np.int64)

    @property
    def code_rates(self) -> Floats:
        """By MCS."""
        return self._schemes[:, 1]

    @property
    def efficiency(self) -> Floats:
        """By MCS: the bit/s/Hz of one stream."""
        return self._schemes[:, 0] * self._schemes[:, 1]

    def mcs(self, sinr: ArrayLike) -> Any:
        """The best MCS for a block sent at the linear SINRs along the last axis, or -1."""
        values = np.atleast_1d(checks.reals("sinr", sinr, checks.NOT_NEGATIVE))
        if values.shape[-1] == 0:
            raise ValueError("sinr is empty along its last axis; a block needs at least one value")
        rows = values.reshape(-1, values.shape[-1])
        return _core.best_mcs(self, rows).reshape(values.shape[:-1])[()]

    def _within(self, min_rate: Any, max_rate: Any) -> Booleans:
        """(..., MCS): those between the limits, either of which may be None."""
        lowest = np.expand_dims(0.0 if min_rate is None else min_rate, -1) - _core.PRINTED
        highest = np.expand_dims(np.inf if max_rate is None else max_rate, -1) + _core.PRINTED
        return np.asarray((lowest <= self.efficiency) & (self.efficiency <= highest))

    def _rules(self) -> dict[str, Any]:
        """The keyword arguments that differ from their defaults."""
        rules = {field.name: field.default for field in fields(self) if field.kw_only}
        return {name: vars(self)[name] for name in rules if vars(self)[name] != rules[name]}

    def __repr__(self) -> str:
        shown = {"table": self.table, "thresholds_db": list(self.thresholds_db), **self._rules()}
        if self.thresholds_db == NRLink(self.table).thresholds_db:
            del shown["thresholds_db"]
        return f"NRLink({', '.join(f'{name}={value}' for name, value in shown.items())})"

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(NRLink, **self._rules()), (self.table, self.thresholds_db)


NRLink.__module__ = "pyguss"
