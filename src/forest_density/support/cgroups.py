"""The limits that a container or a cluster's scheduler puts on this process, through Linux's control groups."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

MEMBERSHIP, ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _folders(controller: str) -> Iterator[Path]:
    """The process's own group and all above it, since the limit of any of them holds. Slurm sets it on a parent."""
    lines = ["0::/", f"0:{controller}:/"]  # in a container, the root itself can be the process's group
    with suppress(OSError):
        lines += MEMBERSHIP.read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines if line.count(":") >= 2):
        if not controllers or controller in controllers.split(","):  # version 2 names none
            own = Path(path.lstrip("/"))
            yield from (ROOT / controllers / folder for folder in (own, *own.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """Empty if a file is absent, or says "max"."""
    try:
        return [int(word) for name in names for word in (folder / name).read_text().split()]
    except (OSError, ValueError):
        return []


def memory_limit() -> int | None:
    """In bytes."""
    names = "memory.max", "memory.limit_in_bytes"
    return min(
        (limit for folder in _folders("memory") for name in names for limit in _numbers(folder, name)), default=None
    )


def cpu_quota() -> float | None:
    """In cores."""
    found = (
        _numbers(folder, "cpu.max") or _numbers(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        for folder in _folders("cpu")
    )
    return min((numbers[0] / numbers[1] for numbers in found if len(numbers) == 2 and min(numbers) > 0), default=None)
