"""From select()'s arguments to a problem for each subband, and back."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyguss.reference import _baselines, _multi_antenna, _search
from pyguss.reference._antennas import scaled_antennas
from pyguss.reference._power import Array
from pyguss.reference._problem import Problem, Set
from pyguss.reference._regularised import regularise
from pyguss.reference._result import Result, Stats

_METHODS: dict[str, Callable[..., None]] = {
    "guss": _search.guss,
    "gus-ns": _search.gus_ns,
    "zfs": _search.zfs,
    "swf": _search.swf,
    "sus": _baselines.sus,
    "determinant": _baselines.determinant,
    "decremental": _baselines.decremental,
    "correlation": _baselines.correlation,
    "tabu": _search.tabu,
    "exhaustive": _search.exhaustive,
}


def _mask(given: Any, default: bool, shape: tuple[int, ...]) -> Array:
    array = np.asarray(default if given is None else given)
    return np.broadcast_to(
        array if array.dtype == bool else np.isin(range(shape[-1]), array), shape
    )


def _members(mask: Array) -> Set:
    return frozenset(np.flatnonzero(mask).tolist())


def _run(problem: Problem, start: Set, method: Any) -> _search.Search:
    users = problem.required
    if not problem.fits(users) or not all(problem.H[:, user].any() for user in users):
        raise ValueError(f"required users {sorted(users)} cannot be served")
    for user in sorted(start & problem.eligible):
        users = users | {user} if problem.fits(users | {user}) else users
    search = _search.Search(problem, problem.prune(users))
    parameters = {} if isinstance(method, str) else dict(vars(method))
    parameters.pop("time_limit", None)
    _METHODS[getattr(method, "name", method)](search, **parameters)
    search.users = problem.prune(search.users)
    return search


def _run_block_diagonal(problem: Problem, combiners: Array) -> _search.Search:
    """Rotates `combiners` in place."""
    subcarriers, users, modes, _ = combiners.shape
    H = problem.H.reshape(subcarriers, users, modes, -1)
    eligible = sorted({stream // modes for stream in problem.eligible})
    members, rotations = _multi_antenna.block_diagonalise(
        H, problem.weights[:, ::modes], eligible, problem.limit
    )
    combiners[...] = rotations @ combiners
    streams = frozenset(user * modes + mode for user in members for mode in range(modes))
    rotated = replace(problem, H=(rotations @ H).reshape(problem.H.shape), required=streams)
    return _search.Search(rotated, streams)


def select(
    H: ArrayLike,
    power: ArrayLike | None = None,
    *,
    snr_db: ArrayLike | None = None,
    noise: ArrayLike = 1.0,
    method: Any = "guss",
    max_users: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    eligible: ArrayLike | None = None,
    required: ArrayLike | None = None,
    start: ArrayLike | None = None,
    min_rate: ArrayLike | None = None,
    max_rate: ArrayLike | None = None,
    subband: int = 1,
    rx: bool = False,
    max_streams_per_user: int | None = None,
    antenna_power: ArrayLike | None = None,
    antenna_groups: ArrayLike | None = None,
    csi_error: ArrayLike = 0.0,
    precoding: str = "zf",
) -> Result:
    """As `pyguss.select`, but with no `axes`.

    H is (..., K, M), or (..., K, N, M) with `rx`. Subbands run along the last batch axis.
    """
    given = locals()

    def option(name: str, default: Any) -> Any:
        return default if given[name] is None else given[name]

    channels = np.asarray(H, dtype=complex)
    channels = channels if rx else channels[..., None, :]
    *batch, users, rx_antennas, antennas = channels.shape
    modes = min(rx_antennas, antennas, max_streams_per_user or antennas)
    per_user, streams = (*batch, users), users * modes

    def by_stream(values: ArrayLike) -> Array:
        return np.repeat(np.broadcast_to(values, per_user), modes, axis=-1)

    total = np.broadcast_to(option("power", 10 ** (np.asarray(option("snr_db", 0)) / 10)), batch)
    spendable = budget = total[..., None]
    scales, limits = np.ones(antennas), None
    if antenna_power is not None:
        groups = np.asarray(option("antenna_groups", 1))
        groups = groups if groups.ndim else np.arange(antennas) // groups
        by_group = np.broadcast_to(antenna_power, (*batch, groups.max() + 1))
        spendable = np.minimum(spendable, by_group.sum(axis=-1, keepdims=True))
        scales, budget, limits = scaled_antennas(by_group, groups, spendable)
    channels = channels * scales[..., None, None, :]
    scale = np.sqrt(budget / by_stream(noise + np.asarray(csi_error) * spendable))
    combiners = _multi_antenna.eigenmodes(channels, modes)
    rows = _multi_antenna.mode_rows(combiners, channels).reshape(*batch, streams, antennas)
    rows = rows * scale[..., None]
    stream_weights = by_stream(option("weights", 1.0)).astype(float)
    floors = np.expm1(by_stream(option("min_rate", 0.0)) * np.log(2))
    caps = np.expm1(by_stream(option("max_rate", np.inf)) * np.log(2))
    is_eligible = by_stream(_mask(given["eligible"], True, per_user))
    strongest = np.arange(streams) % modes == 0
    is_required, starts = (
        by_stream(_mask(given[m], False, per_user)) & strongest for m in ("required", "start")
    )
    most = np.broadcast_to(option("max_users", antennas), batch)

    chosen = np.zeros((*batch, streams), dtype=bool)
    sinr = np.zeros(chosen.shape)
    precoders = np.zeros((*batch, antennas, streams), dtype=complex)
    counts = np.zeros((*batch, len(Stats._fields)), dtype=int)
    for index in np.ndindex(*batch):
        if index and index[-1] % subband:
            continue
        group = (*index[:-1], slice(index[-1], index[-1] + subband)) if index else (None,)
        useful = rows[group].any(axis=-1) & (stream_weights[group] * np.minimum(caps[group], 1) > 0)
        problem = Problem(
            H=rows[group],
            weights=stream_weights[group],
            floors=floors[group],
            caps=caps[group],
            antenna_limits=None if limits is None else limits[group],
            eligible=_members(is_eligible[group].all(axis=0) & useful.any(axis=0)),
            required=_members(is_required[group].any(axis=0)),
            limit=min(int(most[group].min()), antennas),
        )
        if method == "bd":
            search = _run_block_diagonal(problem, combiners[group])
        else:
            search = _run(problem, _members(starts[group].any(axis=0)), method)
        allocation = search.problem.allocate(search.users, limited=True)
        assert allocation is not None
        chosen[group][:, sorted(search.users)] = True
        counts[group] = [search.counts[kind] for kind in Stats._fields]
        for f, (snr, beams) in enumerate(zip(*allocation, strict=True)):
            result = beams * np.sqrt(snr), snr
            if precoding == "rzf" and snr.any():
                result = regularise(search.problem, f, *result)
            precoders[group][f], sinr[group][f] = result

    precoders *= (np.sqrt(budget) * scales)[..., None]
    order = np.argsort(~chosen, axis=-1, kind="stable")[..., : chosen.sum(axis=-1).max(initial=0)]
    real = np.take_along_axis(chosen, order, axis=-1)
    combiners = combiners.reshape(*batch, streams, rx_antennas)
    rates = np.log1p(sinr) / np.log(2)
    by_user = (*per_user, modes)
    return Result(
        users=np.where(real, order // modes, -1),
        precoder=np.take_along_axis(precoders, order[..., None, :], axis=-1),
        combiner=np.take_along_axis(combiners, order[..., None], axis=-2) * real[..., None],
        mask=np.asarray(chosen.reshape(by_user).any(axis=-1)),
        rates=rates.reshape(by_user).sum(axis=-1),
        powers=np.sum(np.abs(precoders) ** 2, axis=-2).reshape(by_user).sum(axis=-1),
        sum_rate=rates.sum(axis=-1),
        objective=(stream_weights * rates).sum(axis=-1),
        stats=Stats(*np.moveaxis(counts, -1, 0)),
    )
