"""How large an input may be, and whether it fits in memory."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from forest_density.support.errors import InputError

MAX_ROWS = 5_000_000
MAX_COLUMNS = 1_000_000
MAX_UNPACKED_BYTES = 8 * 2**30
MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _cgroup_limits() -> Iterator[int]:
    """Those of the process's control groups on Linux, and of all above them: Slurm sets its limit on a parent, and in a
    container the root can be the process's group. psutil knows none of them."""
    for line in MEMBERSHIP.read_text().splitlines() if MEMBERSHIP.exists() else ():
        _, controllers, group = line.split(":", 2)
        for folder in Path(group.lstrip("/"), "file").parents:
            for name in ("memory.max", "memory.limit_in_bytes"):
                with suppress(OSError, ValueError):  # absent, or "max"
                    yield int((CGROUPS / controllers / folder / name).read_text())


def available_memory() -> int:
    """Bytes that can still be allocated, within a container's or a job's limit and `ulimit -v`."""
    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available, *(limit - used.rss for limit in _cgroup_limits())]
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room.append(limit - used.vms)
    return max(0, min(room))


def require_memory(needed: float, purpose: str, way_out: str) -> None:
    if needed > 2**26 and needed > (available := available_memory()):
        raise InputError(
            f"{purpose} needs about {needed / 2**30:.1f} GB of memory, and "
            f"{available / 2**30:.1f} GB is available. {way_out}"
        )


def check_shape(shape: Sequence[int], what: str, value_bytes: int = 16) -> None:
    """`value_bytes` is what each value needs while it is read: a float and a copy, or nothing in a sparse table."""
    rows, columns = map(int, shape)
    if rows > MAX_ROWS or columns > MAX_COLUMNS:
        raise InputError(
            f"{what} has {rows:,} rows and {columns:,} columns; the limits are {MAX_ROWS:,} rows and "
            f"{MAX_COLUMNS:,} columns. Use a subset, or check the orientation."
        )
    require_memory(value_bytes * rows * columns, f"{what}, at {rows:,} x {columns:,},", "Use a subset.")
