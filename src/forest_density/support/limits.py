"""How large an input may be, and whether it fits in memory."""

import psutil

from forest_density.support.cgroups import memory_limit
from forest_density.support.errors import InputError

MAX_ROWS = 5_000_000
MAX_COLUMNS = 1_000_000
MAX_UNPACKED_BYTES = 8 * 2**30


def available_memory() -> int:
    """Bytes that can still be allocated, within a container's or a job's limit and `ulimit -v`."""
    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available]
    if (limit := memory_limit()) is not None:
        room.append(limit - used.rss)
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room.append(limit - used.vms)
    return max(0, min(room))


def require_memory(needed: float, purpose: str, way_out: str) -> None:
    if needed > 2**26 and needed > (available := available_memory()):
        raise InputError(
            f"{purpose} needs about {needed / 2**30:.1f} GB of memory, and "
            f"{available / 2**30:.1f} GB is available. {way_out}"
        )


def check_shape(rows: int, columns: int, what: str, dense: bool = True) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS:
        raise InputError(
            f"{what} has {rows:,} rows and {columns:,} columns; the limits are {MAX_ROWS:,} rows and "
            f"{MAX_COLUMNS:,} columns. Use a subset, or check the orientation."
        )
    require_memory(16 * rows * columns * dense, f"{what}, at {rows:,} x {columns:,},", "Use a subset.")
