"""A scheduler as it is pickled, and as earlier formats held it."""

from typing import Any

import numpy as np

from pyguss._problem.problem import Problem
from pyguss._scheduling.feedback import OuterLoop
from pyguss._scheduling.history import Aims, History, Record, slot_mean
from pyguss._scheduling.ledger import Ledger
from pyguss._types import Floats


def pack(ledger: Ledger) -> dict[str, Any]:
    start = ledger.start
    return {
        "start": {**start._asdict(), "loop": start.loop and start.loop._asdict()},
        "records": [record._asdict() for record in ledger.records],
    }


def arguments(state: dict[str, Any]) -> dict[str, Any]:
    """Those that the scheduler was built with. Formats 1 and 2 have a history, and no ledger."""
    names = ("policy", "time_constant", "warm_start", "bler_target", "guaranteed_rate")
    return {
        "num_users": state.get("num_users") or len(state["history"]["last_rates"]),
        "alpha": state["alpha"] if state["policy"] == "alpha-fair" else None,
        **{name: state[name] for name in names if name in state},
        **state["options"],
    }


def ledger(state: dict[str, Any], aims: Aims, posed: Problem | None) -> Ledger:
    if "history" in state:
        return _migrate(state, aims, posed)
    stored = state["ledger"]
    loop = stored["start"]["loop"]
    start = History(**{**stored["start"], "loop": loop and OuterLoop(**loop)})
    return Ledger(aims, start, (Record(**record) for record in stored["records"]))


def _offsets_db(loop: dict[str, Any], posed: Problem) -> Floats:
    """Format 2 had a share of each user's gain as further noise, from -55 dB up."""
    gains = np.nan_to_num(posed.H.gains(), posinf=0.0)
    if posed.serving is not None:
        gains = gains.max(axis=posed.H.layout.cell, keepdims=True)
    share = 10 ** (loop["leakage_db"] / 10) - 10**-5.5
    leakage = slot_mean(share * gains * posed.spendable_power()[..., None] / posed.noise)
    offsets: Floats = loop["margins_db"] + 10 * np.log10(1 + np.maximum(leakage, 0.0))
    return offsets


def _migrate(state: dict[str, Any], aims: Aims, posed: Problem | None) -> Ledger:
    """From format 1 or 2, which held the sums before the last slot, and that slot."""
    old, loop = state["history"], state.get("loop")
    rates, claim, missed = old["last_rates"], old.get("last_claim"), old.get("earlier_shortfall")
    if old["slots"] == 0:
        return Ledger(aims, History.empty(len(rates)))
    parts = old["earlier_average"], missed, old.get("credit")
    standing = np.maximum(np.sum([part for part in parts if part is not None], axis=0), 0.0)
    joined, slots = old.get("joined"), old["slots"] - 1
    start = History(
        slots,
        old["earlier_total"],
        old["earlier_average"],
        standing,
        waited=np.maximum(slots - old["last_turn"], 0.0) * (state["policy"] == "round-robin"),
        missed=missed,
        joined=0 if joined is None else joined,
    )
    last = Record(rates) if claim is None else Record(claim, delivered=rates)
    if loop and posed is not None:
        offsets = _offsets_db(loop, posed)
        start = start._replace(loop=OuterLoop.settled_at(offsets))
        last = last._replace(offsets_db=offsets)
        if loop["served"].any():
            last = last._replace(failed=loop["failed"])
    return Ledger(aims, start, [last])
