"""Showing the package's log and warnings as plain lines, for the command line and the workflow."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from forest_density.support.errors import DataWarning

log = logging.getLogger("forest_density")


@contextmanager
def user_messages(handlers: list[logging.Handler], level: int) -> Iterator[None]:
    """A warning that repeats, as it would for each seed, is shown once."""
    seen: set[str] = set()

    def show(message: Any, category: type[Warning], filename: str, lineno: int, *rest: Any, **more: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            origin = "Warning" if category is DataWarning else f"{category.__name__} at {filename}:{lineno}"
            log.warning("%s: %s", origin, message)

    before = log.handlers, log.level
    log.handlers = handlers
    log.setLevel(level)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = show
            yield
    finally:
        log.handlers = before[0]
        log.setLevel(before[1])


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Yields a list that gets each of our warnings once. They are shown all the same."""
    given: list[str] = []
    show = warnings.showwarning

    def record(message: Any, category: type[Warning], *rest: Any, **more: Any) -> None:
        if category is DataWarning and str(message) not in given:
            given.append(str(message))
        show(message, category, *rest, **more)

    warnings.showwarning = record
    try:
        yield given
    finally:
        warnings.showwarning = show
