"""Showing how far long work has come: a bar on a terminal, and elsewhere a plain line now and then."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field

from tqdm import tqdm

from forest_density.support.logs import log

BAR_DELAY, LINE_INTERVAL = 3.0, 30.0  # seconds


class _Bar(tqdm):
    monitor_interval = 0  # tqdm's monitor thread would outlive the work and make a later fork unsafe


_Bar.set_lock(threading.RLock())


@dataclass(eq=False)
class _Work:
    """`total` is 0 if the number of steps is not known."""

    label: str
    total: int
    start: float = field(default_factory=time.monotonic)
    done: int = 0

    def advance(self) -> None:
        self.done += 1

    def line(self) -> str:
        spent = time.monotonic() - self.start
        if not self.done:
            return f"{self.label}: {tqdm.format_interval(spent)} so far."
        left = tqdm.format_interval(spent * (self.total - self.done) / self.done)
        return f"{self.label}: {100 * self.done // self.total}% done, about {left} left."


class _Watch:
    """While any work is open, in any thread, a thread of its own keeps the time. So no step can be silent for long."""

    def __init__(self) -> None:
        self._open: list[_Work] = []  # the outermost first
        self._lock, self._finished = threading.Lock(), threading.Event()
        self._thread = threading.Thread()

    @contextmanager
    def over(self, work: _Work) -> Iterator[None]:
        with self._lock:
            if not self._open:
                self._finished = threading.Event()
                self._thread = threading.Thread(target=self._report, args=(self._finished,), daemon=True)
                self._thread.start()
            self._open.append(work)
        try:
            yield
        finally:
            with self._lock:
                self._open.remove(work)
                if not self._open:
                    self._finished.set()
                    self._thread.join()

    def _report(self, finished: threading.Event) -> None:
        while not finished.wait(LINE_INTERVAL):
            works = self._open.copy()
            counted = [work for work in works if work.total > 1]
            if works and not (counted and _on_terminal()):  # there, a bar shows it
                log.warning("%s", (counted[0] if counted else works[-1]).line())


_WATCH = _Watch()


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty() and log.isEnabledFor(logging.WARNING)


def reporting(label: str) -> AbstractContextManager[None]:
    """For long work that has no count of its steps."""
    return _WATCH.over(_Work(label, total=0))


@contextmanager
def progress(total: int, label: str) -> Iterator[Callable[[], object]]:
    """Yields a function to call after each of `total` steps. Nothing shows if our logger is set to ERROR."""
    with _WATCH.over(work := _Work(label, total)):
        if not _on_terminal():
            yield work.advance
            return
        form = "{desc}: {percentage:3.0f}%|{bar:20}| {elapsed} so far, {remaining} left"
        with _Bar(total=total, desc=label, delay=BAR_DELAY, mininterval=0.5, smoothing=0.05, bar_format=form) as bar:
            yield bar.update
