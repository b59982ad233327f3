"""Letting a run start after one that was killed, without touching the locks or the running jobs of any other.

A run notes which lock files are its own, in a record that it locks through the operating system. That lock ends with
the process, however the process ends. Anything that no dead record of this machine vouches for is left alone, and
Snakemake then names `--unlock`.
"""

import hashlib
import json
import os
import socket
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from forest_density.support.logs import log

_RECORDS = Path(".snakemake/forest-density-runs")
_JOBS = Path(".snakemake/forest-density-jobs")
_held: list[FileLock] = []


def _identity(path: Path) -> list[int]:
    """Snakemake reuses the names of lock files, so a name alone does not say whose one is."""
    status = path.stat()
    return [status.st_ino, status.st_mtime_ns, status.st_size]


def _lock_for(path: Path) -> FileLock:
    """A lock that is only a file would outlive a killed process, so a file system without real ones gives an error."""
    return FileLock(f"{path}.lock", fallback_to_soft=False)


def record_own_locks(paths: Iterable[str]) -> None:
    record = _RECORDS / f"{socket.gethostname()}-{os.getpid()}.json"
    with suppress(OSError):  # `snakemake --unlock` still works
        _held.append(_lock_for(record))
        _held[-1].acquire()
        identities = {str(path): _identity(Path(path)) for path in paths}
        record.write_text(json.dumps({"host": socket.gethostname(), "locks": identities}))


def clear_locks_of_dead_runs() -> None:
    for record in _RECORDS.glob("*.json"):
        with suppress(OSError, ValueError), _lock_for(record).acquire(blocking=False):  # fails while the run is alive
            # A network file system may not show another machine's lock.
            if (content := json.loads(record.read_text()))["host"] == socket.gethostname():
                for lock, identity in content["locks"].items():
                    if Path(lock).exists() and _identity(Path(lock)) == identity:
                        Path(lock).unlink()
                record.unlink()


def let_jobs_resume(workflow: Any) -> None:
    """Once the jobs are planned, the default profile's `rerun-incomplete` has done its work. Left on, it would keep the
    executor from resuming those that still run. Whoever gives the flag itself gets what it means."""
    if not {"--rerun-incomplete", "--ri"} & set(sys.argv):
        workflow.dag_settings.force_incomplete = False


@contextmanager
def sole_writer(outputs: Iterable[str]) -> Iterator[None]:
    """Wait for any other job with these outputs: not every executor resumes the jobs of a killed run."""
    name = hashlib.sha256(min(map(os.path.abspath, outputs)).encode()).hexdigest()[:32]
    lock = _lock_for(_JOBS / name)
    with ExitStack() as held:
        with suppress(OSError):  # where there are no such locks, each file is still replaced whole
            try:
                held.enter_context(lock.acquire(blocking=False))
            except Timeout:
                log.warning("Waiting for an earlier job that still writes the same files.")
                held.enter_context(lock)
        yield
