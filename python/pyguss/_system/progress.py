"""A progress bar on standard error. NumPy is the only library that can be counted on."""

import sys
import time

_WIDTH = 30
_REDRAW_SECONDS = 0.2
_LOG_SECONDS = 10.0  # where the output is not a terminal, a redraw stays in the log


class Progress:
    def __init__(self, done: int, total: int, label: str) -> None:
        self._first = self._done = done
        self._total = total
        self._label = label
        self._started = self._drawn = time.monotonic()
        redraws = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._interval = _REDRAW_SECONDS if redraws else _LOG_SECONDS
        self._ending = "\r" if redraws else "\n"

    def advance(self, trials: int) -> None:
        self._done += trials
        if time.monotonic() - self._drawn >= self._interval and self._done < self._total:
            self._drawn = time.monotonic()
            pace = (self._drawn - self._started) / (self._done - self._first)
            self._draw(f"{pace * (self._total - self._done):,.0f} s left", self._ending)

    def close(self) -> None:
        if self._done > self._first:
            self._draw(f"{time.monotonic() - self._started:,.0f} s", "\n")

    def _draw(self, timing: str, ending: str) -> None:
        bar = "#" * (_WIDTH * self._done // self._total)
        percent = 100 * self._done // self._total
        line = (
            f"{self._label} [{bar:{_WIDTH}}] {percent:3d}% of {self._total:,} trials, {timing:<14}"
        )
        print(line, end=ending, file=sys.stderr, flush=True)
