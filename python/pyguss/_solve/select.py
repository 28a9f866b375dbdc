"""select() and precode()."""

import inspect
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pyguss import _core
from pyguss._problem import checks, methods
from pyguss._problem.axes import arrange, axes_of
from pyguss._problem.options import OPTIONS, Options
from pyguss._problem.problem import Problem
from pyguss._solve.block_diagonal import block_diagonalise
from pyguss._solve.engine import run_core
from pyguss._solve.selection import ResultMetadata, Selection
from pyguss._types import Users

if TYPE_CHECKING:
    from typing_extensions import Unpack


def select(
    H: ArrayLike,
    power: ArrayLike | None = None,
    *,
    snr_db: ArrayLike | None = None,
    **options: "Unpack[Options]",
) -> Selection:
    """Choose the users to serve at once, with their zero-forcing precoder and powers.

    The model is ``y = H @ x + n`` with ``x = precoder @ symbols``. The search maximises the sum
    over users of ``weight * log2(1 + SNR)``, in bit/s/Hz, with ``E[|x|^2] <= power``.

    Args:
        H: (..., K, M), a row per user, applied unconjugated. Leading axes are a batch.
            complex128 and complex64 arrays are read in place.
        power: (...), the total transmit power, linear.
        snr_db: (...), the same in dB. Give exactly one of the two.
        noise: (..., K), each user's noise power, in the unit of `power`.
        method: "guss", "guss-fast", "gus-ns", "zfs", "swf", "sus", "determinant", "decremental",
            "correlation", "tabu", "exhaustive", "bd" or "wmmse"; or a `FastGUSS`, `SUS`,
            `Correlation`, `Tabu` or `Exhaustive`.
        max_users: (...), the most streams served at once.
        threads: For batches. By default the usable cores, if the batch is large enough.
        weights: (..., K), at least 0. A user of weight 0 is served only if required.
        eligible: Who may be served: a boolean mask (..., K), or indices. The others' channels can
            be NaN.
        required: Who must be in the set. Only `min_rate` guarantees them power.
        start: The users that the search begins with. Any that cannot be served are dropped.
        min_rate: (..., K), a floor on a served stream's rate.
        max_rate: (..., K), a cap on a stream's rate. Power that no stream can use stays unspent.
        axes: H's axes in the words batch, cell, subcarrier, user, rx, tx and ``...``, or "sionna"
            or "deepmimo"; by default a labelled array's own. Results have the batch and cell axes
            in their order, then the subcarrier axis.
        subband: The number of neighbouring subcarriers that share one set of users. Each subcarrier
            has its own `power`.
        max_streams_per_user: With an rx axis. By default as many as it has antennas, and with a
            link at most 4.
        antenna_power: (..., M), a limit on each transmit antenna, beside the total. It may be 0.
            With `antenna_groups` it is (..., G), a limit on each group.
        antenna_groups: The number of neighbouring antennas in a group, such as an access point; or
            (M,), each antenna's group, numbered from 0.
        csi_error: (..., K), the variance of the error in each entry of H.
        precoding: "zf", "rzf" for the regularised precoder where it does better, or "wmmse" for the
            best linear one that can be found.
        deadline: Seconds for the whole call. The best selection found by then is returned. With
            `serving` or WMMSE, a first zero-forcing plan is always finished.
        max_scheduled: The most distinct users over the subcarrier axis.
        backlog: (..., K) without the subcarrier axis: the rate that would empty each user's
            queue. No user gets more, as a mean over the subcarriers, except that a link may pad
            its transport block.
        link: An `NRLink`. Each user then gets one MCS and one rank over the subcarrier axis, and
            the link's ports, contiguity and bundles hold.
        serving: (K,), each user's cell along the axis named cell, or "strongest". The cells then
            have a `power` each, and the rates include their interference.

    Raises:
        TypeError: An argument is of the wrong kind.
        ValueError: A value is out of range, or the required users cannot be served.
        MemoryError: The results and one workspace would not fit.
    """
    problem = Problem(power, snr_db, options)
    if type(H) is not np.ndarray:
        problem.axes = axes_of(H, problem.axes)
    problem.set_channel(arrange(H, problem.axes))
    if problem.axes is not None:
        warn_if_cells_are_ignored(problem)
    return solve(problem)


def warn_if_cells_are_ignored(problem: Problem) -> None:
    H = problem.H
    if H.layout.cell is not None and problem.serving is None and H.batch[H.layout.cell] > 1:
        warnings.warn(
            f"H has {H.batch[H.layout.cell]} transmitters, and each is scheduled as if it were "
            "alone with all users; pass serving='strongest', or each user's cell, for rates that "
            "include their interference",
            stacklevel=3,
        )


def _metadata(problem: Problem) -> ResultMetadata:
    H, cell = problem.H, problem.H.layout.cell
    return ResultMetadata(
        min(H.rx, H.antennas, problem.max_streams_per_user or H.rx) or None,
        problem.link,
        problem.link is not None and H.layout.has_subcarrier,
        None if problem.serving is None or cell is None else cell - len(H.batch),
    )


def solve(problem: Problem) -> Selection:
    """Runs the method on a problem that has its channel, and wraps the result."""
    if problem.deadline is not None:
        problem.deadline_at = _core.now() + problem.deadline
    if problem.serving is not None and problem.serving_cells is None:  # serving="strongest"
        gains = problem.H.cell_gains()
        problem.set_serving_cells(gains.argmax(axis=-2) if gains.size else np.zeros(1, np.int64))
    solution = block_diagonalise(problem) if problem.method.name == "bd" else run_core(problem)
    if problem.link is None and problem.serving is None and not problem.H.rx:
        return Selection(solution, problem.noise, problem.axes)
    return Selection(solution, problem.noise, problem.axes, _metadata(problem))


def _add_options_to_signature() -> None:
    """Lists the options in select's signature, for help() and for editors."""
    signature = inspect.signature(select)
    parameters = list(signature.parameters.values())[:-1]
    del select.__annotations__["options"]
    for name, hint in Options.__annotations__.items():
        select.__annotations__[name] = hint.__origin__
        parameters.append(
            parameters[-1].replace(
                name=name, default=OPTIONS[name].default, annotation=hint.__origin__
            )
        )
    vars(select)["__signature__"] = signature.replace(parameters=parameters)


_add_options_to_signature()


def precode(
    H: ArrayLike, users: Users, power: ArrayLike | None = None, **options: Any
) -> Selection:
    """The `Selection` for a set that the caller chose, with water-filling over it.

    `users` is a boolean mask (..., K), a list of indices, or the padded `users` of a batch. All of
    them stay in the set, even one that gets no power. With an rx axis each gets one stream, on
    its strongest eigenmode. The options are `select`'s, less those that control a search.

    Raises:
        ValueError: The users' channels are zero or linearly dependent.
    """
    for name in ("method", "eligible", "required", "start"):
        if name in options:
            raise TypeError(f"precode() does not search, so it takes no {name}")
    problem = Problem(power, options.pop("snr_db", None), {**options, "method": methods.Given()})
    if problem.precoding == "wmmse":
        problem.refuse_for_precoding("a set that the caller chose")
    problem.axes = axes_of(H, problem.axes)
    channels = problem.set_channel(arrange(H, problem.axes)).H
    warn_if_cells_are_ignored(problem)
    mask = checks.user_mask("users", checks.users("users", users), channels.users)
    mask = checks.broadcastable("users", mask, (*channels.batch, channels.users))
    problem.required = mask & np.greater(problem.power, 0.0)[..., None]
    return solve(problem.set_channel(channels))
