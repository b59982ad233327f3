"""Letting a run start after one that was killed."""

import os
import shutil
from contextlib import suppress
from pathlib import Path


def clear_stale_locks() -> None:
    """Remove Snakemake's lock files, unless another run is alive in this folder.

    Every run holds a shared lock of the operating system's, which ends with the process however that ends.
    """
    with suppress(ImportError, OSError):  # where there are no such locks, `snakemake --unlock` still works
        import fcntl

        folder = Path(".snakemake")
        folder.mkdir(exist_ok=True)
        handle = os.open(folder / "alive", os.O_CREAT | os.O_RDWR, 0o666)
        with suppress(BlockingIOError):
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(folder / "locks", ignore_errors=True)
        fcntl.flock(handle, fcntl.LOCK_SH)
