"""The memory and the time that a job asks a cluster for: from the size of its table, and doubled on each retry."""

import json
import math
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

START_MB, START_MINUTES = 1000, 10  # Python, its libraries and compiling; with room for a slow node
BYTES_A_FILE_BYTE = 40  # of a table that is being read: its text, its numbers, and their transforms
PACKING = 8  # a compressed file is about this much smaller
BYTES_A_CELL, BYTES_A_VARIABLE, BYTES_A_PAIR = 100, 40_000, 80  # the last, for methods that hold every pair
# What one slow core does in a minute, over all of a job's fits, with a margin of three.
FILE_BYTES_A_MINUTE, CELLS_A_MINUTE, SCREENED_A_MINUTE, EXHAUSTIVE_A_MINUTE = 5e7, 1e6, 1e10, 5e8

Cost = tuple[float, float]  # bytes and minutes, beyond those of starting


def table_shape(path: str) -> tuple[int, int]:
    """Of a data set's work/data.npz. One from an earlier release has none, and is about to be written again."""
    with zipfile.ZipFile(path) as archive:
        return tuple(json.loads(archive.read("shape.json"))) if "shape.json" in archive.namelist() else (0, 0)


def reading(files: list[str], generated_cells: int = 0) -> Cost:
    packed = (".gz", ".bz2", ".xz", ".xlsx", ".h5", ".h5ad", ".rds", ".rda", ".parquet")
    size = sum(Path(file).stat().st_size * (PACKING if file.lower().endswith(packed) else 1) for file in files)
    return BYTES_A_FILE_BYTE * size + BYTES_A_CELL * generated_cells, size / FILE_BYTES_A_MINUTE


def holding(shape: tuple[int, int]) -> Cost:
    n, d = shape
    return BYTES_A_CELL * n * d + BYTES_A_VARIABLE * d, n * d / CELLS_A_MINUTE


def fitting(shape: tuple[int, int], fits: float, screened: bool, holds_all_pairs: bool) -> Cost:
    """`fits` counts the passes over all pairs; a shard makes part of one."""
    (memory, minutes), (n, d) = holding(shape), shape
    pair_minutes = n * d * d / 2 / (SCREENED_A_MINUTE if screened else EXHAUSTIVE_A_MINUTE)
    return memory + holds_all_pairs * BYTES_A_PAIR * d * d, minutes + fits * pair_minutes


def requests(cost: Callable[[Any, Any], Cost] = lambda wildcards, input: (0, 0)) -> dict[str, Callable[..., int]]:
    """A rule's `mem_mb` and `runtime`, from a function of its wildcards and inputs."""

    def mem_mb(wildcards: Any, input: Any, attempt: int) -> int:
        return math.ceil(START_MB + cost(wildcards, input)[0] / 1e6) * 2 ** (attempt - 1)

    def runtime(wildcards: Any, input: Any, attempt: int) -> int:
        return math.ceil(START_MINUTES + cost(wildcards, input)[1]) * 2 ** (attempt - 1)

    return {"mem_mb": mem_mb, "runtime": runtime}
