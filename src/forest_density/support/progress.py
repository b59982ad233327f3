"""Showing how far long work has come: a bar on a terminal, and elsewhere a plain line now and then."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from forest_density.support.logs import log

BAR_DELAY, LINE_INTERVAL = 3.0, 30.0  # seconds


class _Bar(tqdm):
    monitor_interval = 0  # tqdm's monitor thread would outlive the work and make a later fork unsafe


_Bar.set_lock(threading.RLock())


@contextmanager
def progress(total: int, label: str) -> Iterator[Callable[[], object]]:
    """Yields a function to call after each of `total` steps. Nothing shows if our logger is set to ERROR."""
    if sys.stderr is not None and sys.stderr.isatty() and log.isEnabledFor(logging.WARNING):
        form = "{desc}: {percentage:3.0f}%|{bar:20}| {elapsed} so far, {remaining} left"
        with _Bar(total=total, desc=label, delay=BAR_DELAY, mininterval=0.5, smoothing=0.05, bar_format=form) as bar:
            yield bar.update
        return
    start = last_line = time.monotonic()
    done = 0

    def advance() -> None:
        nonlocal done, last_line
        done += 1
        if (now := time.monotonic()) - last_line >= LINE_INTERVAL and done < total:
            last_line, left = now, (now - start) * (total - done) / done
            log.warning("%s: %d%% done, about %s left.", label, 100 * done // total, tqdm.format_interval(left))

    yield advance
