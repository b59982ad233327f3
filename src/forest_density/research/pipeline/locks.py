"""Letting a run start after one that was killed, without touching the locks or the running jobs of any other.

A run notes which lock files are its own, in a record on which it holds a lock of the operating system's. That lock ends
with the process, however the process ends. Anything that no dead record of this machine vouches for is left alone, and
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
from typing import IO, Any

from forest_density.support.logs import log

_RECORDS = Path(".snakemake/forest-density-runs")
_JOBS = Path(".snakemake/forest-density-jobs")
_held: list[IO[str]] = []


def _identity(path: Path) -> list[int]:
    """Snakemake reuses the names of lock files, so a name alone does not say whose one is."""
    status = path.stat()
    return [status.st_ino, status.st_mtime_ns, status.st_size]


def record_own_locks(paths: Iterable[str]) -> None:
    with suppress(ImportError, OSError):  # where there are no such locks, `snakemake --unlock` still works
        import fcntl

        _RECORDS.mkdir(exist_ok=True)
        _held.append(record := (_RECORDS / f"{socket.gethostname()}-{os.getpid()}.json").open("w"))
        fcntl.flock(record, fcntl.LOCK_EX)
        json.dump({"host": socket.gethostname(), "locks": {str(path): _identity(Path(path)) for path in paths}}, record)
        record.flush()


def clear_locks_of_dead_runs() -> None:
    for path in _RECORDS.glob("*.json"):
        with suppress(ImportError, OSError, ValueError), path.open("r+") as record:
            import fcntl

            fcntl.flock(record, fcntl.LOCK_EX | fcntl.LOCK_NB)  # fails while the run is alive
            # A network file system may not show another machine's lock.
            if (content := json.load(record))["host"] == socket.gethostname():
                for lock, identity in content["locks"].items():
                    if Path(lock).exists() and _identity(Path(lock)) == identity:
                        Path(lock).unlink()
                path.unlink()


def let_jobs_resume(workflow: Any) -> None:
    """Once the jobs are planned, the default profile's `rerun-incomplete` has done its work. Left on, it would keep the
    executor from resuming those that still run. Whoever gives the flag itself gets what it means."""
    if not {"--rerun-incomplete", "--ri"} & set(sys.argv):
        workflow.dag_settings.force_incomplete = False


@contextmanager
def sole_writer(outputs: Iterable[str]) -> Iterator[None]:
    """Wait for any other job with these outputs: not every executor resumes the jobs of a killed run."""
    name = hashlib.sha256(min(map(os.path.abspath, outputs)).encode()).hexdigest()[:32]
    with ExitStack() as held:
        with suppress(ImportError, OSError):  # where there are no such locks, each file is still replaced whole
            import fcntl

            _JOBS.mkdir(parents=True, exist_ok=True)
            record = held.enter_context((_JOBS / name).open("a"))
            try:
                fcntl.flock(record, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                log.warning("Waiting for an earlier job that still writes the same files.")
                fcntl.flock(record, fcntl.LOCK_EX)
        yield
