"""Runs tasks here or on a Dask cluster. Results come in task order, so sums round alike."""

import contextlib
from collections import deque
from collections.abc import Generator, Iterator
from typing import Any

from pyguss._sweep.experiment import Measurement, Task, measure
from pyguss._sweep.moments import Moments
from pyguss._system.extras import require

Results = Generator[tuple[int, Moments], None, None]

_CONNECT_SECONDS = 10
_TASKS_PER_THREAD = 4  # in flight: enough to hide the network, few enough to keep memory flat
_TASKS_BETWEEN_COUNTS = 16


def run_here(measurement: Measurement, tasks: Iterator[Task], threads: int | None) -> Results:
    for task in tasks:
        yield task.size, measure(measurement, task.channels, threads)


@contextlib.contextmanager
def _client_for(cluster: Any) -> Iterator[Any]:
    distributed = require("distributed", "running on a Dask cluster")
    if isinstance(cluster, distributed.Client):
        yield cluster
        return
    if not isinstance(cluster, str) and not hasattr(cluster, "scheduler_address"):
        raise TypeError(f"cluster is {cluster!r}; it must be a Dask client, cluster or address")
    with distributed.Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False) as client:
        yield client


def run_on_cluster(
    measurement: Measurement, tasks: Iterator[Task], threads: int | None, cluster: Any
) -> Results:
    """Dask runs a lost worker's tasks again, and they give the same results."""
    pending: deque[tuple[int, Any]] = deque()
    with _client_for(cluster) as client:
        try:
            for number, task in enumerate(tasks):
                if number % _TASKS_BETWEEN_COUNTS == 0:  # workers come and go
                    window = _TASKS_PER_THREAD * max(sum(client.nthreads().values()), 1)
                job = _Job(measurement, task, threads or 1)
                pending.append((task.size, client.submit(job.run, pure=False)))
                while len(pending) >= window:
                    yield pending[0][0], pending[0][1].result()
                    pending.popleft()
            while pending:
                yield pending[0][0], pending[0][1].result()
                pending.popleft()
        finally:
            for _, future in pending:
                future.release()


class _Job:
    """Opaque to Dask, which would otherwise take tuples and callables apart as a task graph."""

    def __init__(self, measurement: Measurement, task: Task, threads: int) -> None:
        self._arguments = measurement, task.channels, threads

    def run(self) -> Moments:
        return measure(*self._arguments)
