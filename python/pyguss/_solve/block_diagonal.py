"""Block diagonalisation with greedy capacity-based selection (Shen et al.), a baseline.

Invert the stacked channels of a set. The inverse's block for one user has a Gram matrix whose
eigenvalues are the costs of that user's streams, and whose eigenvectors are the combiners under
which block diagonalisation is plain zero-forcing. So this module picks users and combiners, and
the core then finds precoder and powers for exactly those streams.
"""

import numpy as np

from pyguss import _core
from pyguss._problem import methods
from pyguss._problem.axes import arrange
from pyguss._problem.problem import Problem
from pyguss._solve.engine import run_core
from pyguss._solve.solution import Solution
from pyguss._system.resources import require_memory
from pyguss._types import Array

# Working from Gram matrices squares the condition number, so these limits are stricter than in C++.
_WEAKEST_MODE = 1e-12  # of the user's strongest
_RIDGE = 1e-14
_DEPENDENT = 1e10
_TIE = 1e-11
_SNR_RANGE = (1e-100, 1e100)  # the core's


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def _cost_blocks(rows: Array) -> tuple[Array, Array]:
    """For sets (..., users, modes, M): each user's block, and whether the set is independent.

    A zero row stands for a missing mode, and gets a negative eigenvalue.
    """
    *leading, users, modes, antennas = rows.shape
    stacked = rows.reshape(*leading, users * modes, antennas)
    norms = np.linalg.norm(stacked, axis=-1)
    scale = np.divide(1.0, norms, out=np.zeros_like(norms), where=norms > 0)
    unit = stacked * scale[..., None]
    ridge = np.eye(users * modes) * np.where(norms > 0, _RIDGE, 1.0)[..., None]
    inverse = np.linalg.inv(unit @ _adjoint(unit) + ridge)
    independent = np.abs(inverse).max(axis=(-2, -1)) < _DEPENDENT
    inverse *= scale[..., :, None] * scale[..., None, :]
    blocks = np.einsum("...uiuj->...uij", inverse.reshape(*leading, users, modes, users, modes))
    missing = (norms == 0).reshape(*leading, users, modes)
    size = np.abs(blocks).max(axis=(-2, -1), keepdims=True)
    return blocks - np.eye(modes) * missing[..., None] * size, independent


def _water_fill(costs: Array, weights: Array) -> Array:
    """Rates in nats for a unit budget along the last axis. A cost of 0 or less is no stream."""
    real = (costs > 0) & (weights > 0)
    costs, weights = np.where(real, costs, 1.0), np.where(real, weights, 0.0)
    thresholds = costs / np.where(real, weights, 1.0)
    # Measured from the lowest threshold, the level keeps its digits at low SNR.
    lowest = np.where(real, thresholds, np.inf).min(axis=-1, keepdims=True)
    heights = np.where(real, thresholds - lowest, 0.0)
    order = np.argsort(heights, axis=-1)
    filled = 1.0 + np.cumsum(np.take_along_axis(weights * heights, order, axis=-1), axis=-1)
    width = np.cumsum(np.take_along_axis(weights, order, axis=-1), axis=-1)
    level = (filled / np.maximum(width, 1e-300)).min(axis=-1, keepdims=True)
    rates: Array = np.log1p(weights * np.maximum(level - heights, 0.0) / costs)
    return rates


def _greedy(
    rows: Array, weights: Array, eligible: Array, limit: int, deadline_at: float
) -> tuple[list[int], bool]:
    """Users for one subband, and whether time ran out.

    The rows are (F, K, modes, M), at unit noise and power, and the weights (F, K).
    """
    ranks = np.any(rows != 0, axis=(0, 3)).sum(axis=-1)
    open_users = eligible & (ranks > 0)
    members: list[int] = []
    best = 0.0
    while (candidates := np.flatnonzero(open_users & (ranks <= limit))).size > 0:
        if members and _core.now() >= deadline_at:
            return members, True
        sets = np.array([[*members, user] for user in candidates])
        blocks, independent = _cost_blocks(rows[:, sets])
        costs = np.linalg.eigvalsh(blocks)
        stream_weights = np.broadcast_to(weights[:, sets, None], costs.shape)
        flat = (*costs.shape[:2], -1)
        values = stream_weights * _water_fill(
            costs.reshape(flat), stream_weights.reshape(flat)
        ).reshape(costs.shape)
        by_user = values.sum(axis=(0, 3))
        valid = independent.all(axis=0) & (by_user > 0).all(axis=-1)
        scores = np.where(valid, by_user.sum(axis=-1), 0.0)
        if scores.max() <= best * (1 + _TIE):
            break
        best = scores.max()
        members.append(int(candidates[np.argmax(scores >= best * (1 - _TIE))]))
        open_users[members[-1]] = False
        limit -= int(ranks[members[-1]])
    return members, False


def _eigenmodes(problem: Problem, channels: Array) -> Array:
    """The combiners (..., K, modes, N) of each user's strongest modes, strongest first."""
    receivers, antennas = channels.shape[-2:]
    modes = min(receivers, antennas, problem.max_streams_per_user or receivers)
    largest = np.abs(channels).max(axis=(-2, -1), keepdims=True)
    scaled = channels / np.maximum(largest, np.finfo(np.float64).tiny)
    return _adjoint(np.linalg.eigh(scaled @ _adjoint(scaled))[1][..., ::-1][..., :modes])


def _normalised(problem: Problem, rows: Array) -> Array:
    """The rows at unit noise and power, with zeros for modes that are not there."""
    power = problem.spendable_power()[..., None]
    noise = problem.noise
    if problem.csi_error is not None:
        noise = _core.with_leakage(noise, problem.csi_error, power)
    rows = rows * (np.sqrt(power) / np.sqrt(noise))[..., None, None]
    gains = np.sum(np.abs(rows) ** 2, axis=-1, keepdims=True)
    # A row above the range is left out here, and reported by the core.
    lowest = np.maximum(_WEAKEST_MODE * gains[..., :1, :], _SNR_RANGE[0])
    return np.where((gains > lowest) & (gains < _SNR_RANGE[1]), rows, 0.0)


def _weakened(problem: Problem, channels: Array) -> Array:
    """Each antenna's amplitude goes as far down as its limit is below an even share."""
    if problem.antenna_power is None:
        return channels
    groups, even = problem.groups(), problem.spendable_power()[..., None] / problem.H.antennas
    limits = (problem.antenna_power / np.bincount(groups))[..., groups]
    shares = np.minimum(limits, even) / np.where(even > 0, even, 1.0)
    return np.asarray(channels * shares[..., None, None, :])


def _choose(problem: Problem, rows: Array, eligible: Array) -> tuple[Array, Array, Array]:
    """The chosen streams (..., K, modes), each user's rotation into them, and the time-outs."""
    *batch, users, modes, antennas = rows.shape
    weights = problem.by_user(1.0 if problem.weights is None else problem.weights)
    weights = weights / np.maximum(weights.max(initial=0.0), 1e-300)
    most = antennas if problem.max_users is None else problem.max_users
    limits = np.broadcast_to(np.minimum(most, antennas), batch)
    rotations = np.tile(np.eye(modes, dtype=np.complex128), (*batch, users, 1, 1))
    chosen = np.zeros((*batch, users, modes), dtype=bool)
    timed_out = np.zeros(batch, dtype=bool)
    for done, index in enumerate(np.ndindex(*batch)):
        if index and index[-1] % problem.subband:
            continue
        group = (*index[:-1], slice(index[-1], index[-1] + problem.subband)) if index else (None,)
        limit = int(limits[group].min())
        # A mode counts on all subcarriers or on none, and nobody has more than fit.
        present = np.any(rows[group] != 0, axis=-1).all(axis=0) & (np.arange(modes) < limit)
        usable = rows[group] * present[..., None]
        left = np.inf if problem.deadline_at is None else problem.deadline_at - _core.now()
        deadline_at = _core.now() + left * len(usable) / (timed_out.size - done)
        allowed = eligible[group].all(axis=0)
        members, timed_out[group] = _greedy(usable, weights[group], allowed, limit, deadline_at)
        if members:
            directions = np.linalg.eigh(_cost_blocks(usable[:, members])[0])[1]
            rotations[group][:, members] = _adjoint(directions)
            chosen[group][:, members] = present[members, ::-1]
    return chosen, rotations, timed_out


def _serve(problem: Problem, rows: Array, combiners: Array, chosen: Array) -> Solution:
    """Has the core serve the chosen streams as if each were a user, and sums them by user."""
    *batch, users, modes, antennas = rows.shape
    streams = (*batch, users * modes)
    given = problem.copy()
    given.H = arrange(rows.reshape(*streams, antennas), None)
    given.method, given.eligible = methods.config_for(methods.Given()), None
    given.required, given.workspace_cache, given.deadline_at = chosen.reshape(streams), None, None
    for name in ("noise", "weights", "csi_error"):
        if np.ndim(values := getattr(problem, name)):
            setattr(given, name, np.repeat(problem.by_user(values), modes, axis=-1))
    found = run_core(given, modes)
    while problem.antenna_power is not None:  # the choice did not see those limits
        has_power = found.powers.reshape(chosen.shape).any(axis=-1)
        idle = chosen.any(axis=-1) & ~problem.by_subband(np.logical_or, has_power)
        if not idle.any():
            break
        chosen = chosen & ~idle[..., None]
        given.required = chosen.reshape(streams)
        found = run_core(given, modes)
    combiners = combiners.reshape(*streams, combiners.shape[-1])
    combiner = np.take_along_axis(combiners, found.users[..., None], axis=-2)
    return found._replace(
        users=found.users // modes,
        combiner=combiner * (found.users >= 0)[..., None] if problem.H.rx else None,
        rates=found.rates.reshape(chosen.shape).sum(axis=-1),
        powers=found.powers.reshape(chosen.shape).sum(axis=-1),
        sinr=found.stream_sinr(),
    )


def _as_if_alone(problem: Problem) -> Problem:
    """Each cell with its own users, and the others' power, evenly spread, as their noise."""
    alone = problem.copy()
    alone.serving = alone.serving_cells = alone.cell_axis = None
    alone.precoding = "zf" if problem.precoding == "zf" else "rzf"
    if (axis := problem.cell_axis) is None:
        return alone
    cells = np.arange(problem.H.batch[axis]).reshape(-1, *[1] * (len(problem.H.batch) - axis))
    own = problem.serving_cells == cells
    problem.H.require_finite((), True if problem.eligible is None else problem.eligible)
    alone.eligible = problem.by_user(own & (True if problem.eligible is None else problem.eligible))
    power = (problem.spendable_power() * alone.eligible.any(axis=-1))[..., None]
    heard = np.where(own, 0.0, np.nan_to_num(problem.H.gains()) * power)
    alone.noise = np.minimum(problem.noise + heard.sum(axis=axis, keepdims=True), 1e308)
    return alone


def block_diagonalise(problem: Problem) -> Solution:
    if problem.serving is None and problem.precoding != "wmmse":
        return _in_one_cell(problem)
    with_beams = problem.copy()
    with np.errstate(over="ignore"):
        with_beams.given = _in_one_cell(_as_if_alone(problem))
    with_beams.method = methods.config_for(methods.Given())
    return run_core(with_beams)


def _in_one_cell(problem: Problem) -> Solution:
    H, copies = problem.H, 6
    require_memory(copies * 16.0 * H.array.size, "block diagonalisation of H")
    eligible = problem.by_user(True if problem.eligible is None else problem.eligible)
    H.require_finite((), eligible)
    channels = H.without_missing().astype(np.complex128)
    channels = channels if H.rx else channels[..., None, :]
    weakened = _weakened(problem, channels)
    combiners = _eigenmodes(problem, weakened)
    with np.errstate(over="ignore", invalid="ignore"):  # the core reports a row out of range
        rows = _normalised(problem, combiners @ weakened)
        chosen, rotations, timed_out = _choose(problem, rows, eligible)
        combiners = rotations @ combiners
        solution = _serve(problem, combiners @ channels, combiners, chosen)
    record = solution.record().copy()
    record["timed_out"] = timed_out
    return solution._replace(summary=record)
