"""Progress bars on standard error, written here because NumPy is the only dependency."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

_WIDTH = 30
_QUIET_SECONDS = 0.5
_REDRAW_SECONDS = 0.2
_LOG_SECONDS = 10.0  # where the output is not a terminal, a redraw stays in the log


def _bar(share: float) -> str:
    return f"[{'#' * int(_WIDTH * share):{_WIDTH}}] {int(100 * share):3d}%"


@contextlib.contextmanager
def _redrawn(line: Callable[[float], str]) -> Iterator[None]:
    """Keeps a terminal's last line at `line(seconds)`, also while the core is at work."""
    started, ended = time.monotonic(), threading.Event()

    def draw() -> None:
        longest = 0
        while not ended.wait(_REDRAW_SECONDS if longest else _QUIET_SECONDS):
            text = line(time.monotonic() - started)
            longest = max(longest, len(text))
            print(text.ljust(longest), end="\r", file=sys.stderr, flush=True)
        if longest:
            print(" " * longest, end="\r", file=sys.stderr, flush=True)

    thread = threading.Thread(target=draw, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def working(label: str, share: Callable[[], float] | None = None) -> Any:
    """A context in which a terminal shows what is going on, and for how long."""
    if not sys.stderr.isatty():
        return contextlib.nullcontext()
    return _redrawn(
        lambda seconds: f"{label} {_bar(share()) + ', ' if share else ''}{seconds:.0f} s"
    )


class Progress(contextlib.ExitStack):
    """A bar over a count of things, for the length of a with block."""

    def __init__(self, total: int, label: str, unit: str, *, shown: bool) -> None:
        super().__init__()
        self._total, self._label, self._unit = total, label, unit
        self._seconds_per_item: float | None = None
        self.begin_at(0)
        self._logs = shown and not (sys.stderr.isatty() or "ipykernel" in sys.modules)
        if shown:
            self.callback(self._sum_up)
        if shown and not self._logs:
            self.enter_context(_redrawn(self._estimate))

    def begin_at(self, done: int) -> None:
        self._first = self._done = done
        self._started = self._logged = time.monotonic()

    def advance(self, count: int) -> None:
        self._done += count
        now = time.monotonic()
        self._seconds_per_item = (now - self._started) / (self._done - self._first)
        if self._logs and now - self._logged >= _LOG_SECONDS and self._done < self._total:
            self._logged = now
            print(self._estimate(0.0), file=sys.stderr, flush=True)

    def _line(self, timing: str) -> str:
        bar = _bar(self._done / self._total)
        return f"{self._label} {bar} of {self._total:,} {self._unit}, {timing}"

    def _estimate(self, seconds: float) -> str:
        if self._seconds_per_item is None:
            return self._line(f"{seconds:,.0f} s so far")
        return self._line(f"{self._seconds_per_item * (self._total - self._done):,.0f} s left")

    def _sum_up(self) -> None:
        if self._done > self._first:
            print(
                self._line(f"{time.monotonic() - self._started:,.0f} s"),
                file=sys.stderr,
                flush=True,
            )
