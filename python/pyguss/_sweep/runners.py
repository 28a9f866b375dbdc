"""Runs tasks here or on a Dask cluster. Results come in task order, so sums round alike."""

import contextlib
import time
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from typing import Any

from pyguss._sweep.experiment import Measurement, Task, measure
from pyguss._sweep.moments import Moments
from pyguss._system.extras import require

Results = Generator[tuple[int, Moments], None, None]

_CONNECT_SECONDS = 10
_TASKS_PER_THREAD = 4  # in flight: enough to hide the network, few enough to keep memory flat
# None of these is tuned.
_TASKS_BETWEEN_COUNTS = 16
_LARGE_BYTES = 1e6
_RESENDS = 3
_SECONDS_TO_NOTICE = 0.5  # the time that Dask's scheduler gets to notice a dead worker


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
    pending: deque[_Pending] = deque()
    with _client_for(cluster) as client:
        try:
            for number, task in enumerate(tasks):
                if number % _TASKS_BETWEEN_COUNTS == 0:  # workers come and go
                    window = _TASKS_PER_THREAD * max(sum(client.nthreads().values()), 1)
                job = _Job(measurement, task, threads or 1)
                pending.append(_Pending(client, job))
                while len(pending) >= window:
                    yield pending[0].result()
                    pending.popleft()
            while pending:
                yield pending[0].result()
                pending.popleft()
        finally:
            for waiting in pending:
                waiting.future.release()


class _Job:
    """Opaque to Dask, which would otherwise take tuples and callables apart as a task graph."""

    def __init__(self, measurement: Measurement, task: Task, threads: int) -> None:
        self._arguments = measurement, task.channels, threads
        self.size = task.size
        self.stored_bytes = getattr(task.channels, "nbytes", 0)

    def run(self) -> Moments:
        return measure(*self._arguments)


class _Pending:
    """A submitted job.

    A large one is scattered straight to a worker. Dask cannot recompute it if that worker dies, so
    this class submits it again.
    """

    def __init__(self, client: Any, job: _Job) -> None:
        self._client, self._job = client, job
        self._scattered = job.stored_bytes > _LARGE_BYTES and bool(client.nthreads())
        self.future = self._submit()

    def _submit(self) -> Any:
        for _ in range(_RESENDS if self._scattered else 0):
            try:
                (sent,) = self._client.scatter([self._job], hash=False)
                return self._client.submit(_Job.run, sent, pure=False)
            except (OSError, KeyError, CancelledError):  # the worker died as it took the job
                time.sleep(_SECONDS_TO_NOTICE)
        return self._client.submit(_Job.run, self._job, pure=False)

    def result(self) -> tuple[int, Moments]:
        for _ in range(_RESENDS if self._scattered else 0):
            try:
                return self._job.size, self.future.result()
            except CancelledError:  # its data went with a worker
                self._client.wait_for_workers(1)
                self.future = self._submit()
        return self._job.size, self.future.result()
