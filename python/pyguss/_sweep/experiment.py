"""What a sweep computes, cut into tasks that do not depend on who runs them."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyguss._problem import checks
from pyguss._problem.axes import Channels, arrange
from pyguss._problem.link import NRLink
from pyguss._problem.methods import Method
from pyguss._solve.select import select
from pyguss._sweep.moments import Moments
from pyguss._types import Array, Shape

METRICS = ("sum_rate", "objective", "streams", "swaps", "with_swap", "with_delete", "gain")

# These two fix which random numbers each trial gets, so they belong to the checkpoint's format.
_TRIALS_PER_TASK = 250
_ENTRIES_PER_TASK = 1_000_000


@dataclass(frozen=True)
class Measurement:
    """What is done to every channel."""

    snr_db: tuple[float, ...]
    methods: dict[str, Method]
    baseline: str
    options: dict[str, Any]


class Task(NamedTuple):
    size: int  # position in Experiment.sizes
    trials: int
    channels: Callable[[], Array]


@dataclass(frozen=True)
class _Draw:
    generator: Callable[..., Any]
    users: int
    antennas: int
    trials: int
    seed: Shape
    axes: str | None

    def __call__(self) -> Array:
        drawn = self.generator(
            self.users, self.antennas, size=self.trials, seed=np.random.default_rng(self.seed)
        )
        H = arrange(drawn, self.axes)
        if (H.batch[:1], H.users, H.antennas) != ((self.trials,), self.users, self.antennas):
            raise ValueError(
                f"channels returned shape {np.shape(drawn)} when asked for size={self.trials} "
                f"channels of {self.users} users and {self.antennas} antennas"
            )
        return np.asarray(drawn)


@dataclass(frozen=True)
class _Stored:
    array: Array

    @property
    def nbytes(self) -> int:
        return self.array.nbytes

    def __call__(self) -> Array:
        return self.array


def measure(
    measurement: Measurement, channels: Callable[[], Array], threads: int | None
) -> Moments:
    """Moments (SNRs, methods, metrics) over the first batch axis; later ones are averaged."""
    H = channels()
    baseline = list(measurement.methods).index(measurement.baseline)
    samples = []
    for snr_db in measurement.snr_db:
        by_method = []
        for method in measurement.methods.values():
            found = select(H, snr_db=snr_db, method=method, threads=threads, **measurement.options)
            streams, (_, deletes, swaps, _) = (found.users >= 0).sum(axis=-1), found.stats
            values = np.array(
                [found.sum_rate, found.objective, streams, swaps, swaps > 0, deletes > 0]
            )
            by_method.append(values.reshape(len(values), len(found), -1).mean(axis=-1))
        table = np.array(by_method)
        samples.append(np.concatenate([table, table[:, :1] - table[baseline, :1]], axis=1))
    return Moments.of(np.array(samples))


def _digest(arrays: Iterator[Array]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def _plain(value: Any) -> Any:
    """`value` as it would be after a round trip through JSON."""
    if isinstance(value, NRLink):
        return [value.table, list(value.thresholds_db)]
    return (
        sorted(map(int, value))
        if isinstance(value, set | frozenset)
        else np.asarray(value).tolist()
    )


@dataclass(frozen=True)
class Experiment:
    sizes: tuple[tuple[int, int], ...]  # users, antennas
    trials: int
    seed: int
    source: Callable[..., Any] | Channels
    measurement: Measurement

    def _channels(self, size: int, first: int, trials: int) -> Callable[[], Array]:
        users, antennas = self.sizes[size]
        if not isinstance(self.source, Channels):
            seed = (self.seed, users, antennas, first)
            axes = self.measurement.options.get("axes")
            return _Draw(self.source, users, antennas, trials, seed, axes)
        cut = self.source.array[first : first + trials, ..., :antennas]
        cut = cut[..., :users, :, :] if self.source.rx else cut[..., :users, :]
        return _Stored(self.source.in_callers_order(cut))

    def _trials_per_task(self, size: int) -> int:
        users, antennas = self.sizes[size]
        return max(min(_TRIALS_PER_TASK, _ENTRIES_PER_TASK // (users * antennas)), 1)

    def can_stop_at(self, done: list[int]) -> bool:
        """Whether a run could stop between two tasks with `done` trials finished for each size."""
        if not done or len(done) > len(self.sizes):
            return not done
        step = self._trials_per_task(len(done) - 1)
        between_tasks = done[-1] == self.trials or done[-1] in range(step, self.trials, step)
        return between_tasks and all(trials == self.trials for trials in done[:-1])

    def tasks(self) -> Iterator[Task]:
        for size in range(len(self.sizes)):
            step = self._trials_per_task(size)
            for first in range(0, self.trials, step):
                trials = min(step, self.trials - first)
                yield Task(size, trials, self._channels(size, first, trials))

    def samples(self) -> list[Callable[[], Array]]:
        """One trial of each size."""
        return [self._channels(size, 0, 1) for size in range(len(self.sizes))]

    def settings(self) -> dict[str, Any]:
        """All that the result depends on. A channel generator is identified by a sample's hash."""
        stored = isinstance(self.source, Channels)
        channels = (task.channels for task in self.tasks()) if stored else self.samples()
        measurement = self.measurement
        return {
            "users and antennas": _plain(self.sizes),
            "trials": self.trials,
            "seed": self.seed,
            "snr_db": list(measurement.snr_db),
            "methods": [
                [label, method if isinstance(method, str) else [method.name, _parameters(method)]]
                for label, method in measurement.methods.items()
            ],
            "baseline": measurement.baseline,
            "options": {name: _plain(value) for name, value in measurement.options.items()},
            "channels": _digest(checks.channel_array(draw()) for draw in channels),
        }


def _parameters(method: Method) -> dict[str, Any]:
    return {name: _plain(value) for name, value in vars(method).items()}
