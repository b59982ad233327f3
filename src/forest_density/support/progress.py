"""Showing how far long work has come: a bar on a terminal, and elsewhere a line now and then."""

import logging
import sys
import threading
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

from forest_density.support.logs import log

Item = TypeVar("Item")
BAR_DELAY, LINE_INTERVAL = 3.0, 30.0  # seconds
_FORMAT = "{desc}: {percentage:3.0f}%|{bar:20}| {elapsed} so far, {remaining} left"


class _Bar(tqdm):
    monitor_interval = 0  # tqdm's monitor thread would outlive the work and make a later fork unsafe


_Bar.set_lock(threading.RLock())


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    """The `items`, counted as they are taken. Nothing shows if our logger is set to ERROR."""
    if sys.stderr is None or not log.isEnabledFor(logging.WARNING):
        return items
    if sys.stderr.isatty():
        return _Bar(items, label, total, delay=BAR_DELAY, bar_format=_FORMAT)
    return _Bar(
        items, label, total, delay=LINE_INTERVAL, mininterval=LINE_INTERVAL, position=0, bar_format=_FORMAT + "\n"
    )
