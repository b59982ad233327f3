"""The memory and the time that a job asks a cluster for: from the size of its table, and doubled on each retry."""

import json
import math
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from forest_density.research.pipeline.headers import Size, size_in_header
from forest_density.support.memory import fit_bytes

START_MB, START_MINUTES = 1000, 10  # Python, its libraries and compiling; with room for a slow node
# Of a table that is being read: its text, its numbers, and their transforms. A file with a header tells its size.
BYTES_A_FILE_BYTE, BYTES_A_READ_CELL, BYTES_A_STORED_VALUE = 40, 48, 24
TEXT_BYTES_A_VALUE = 8
PACKING = 8  # a compressed file is about this much smaller
TYPICAL_STRATA = 2000  # a hundred depths in each of twenty batches
BYTES_A_CELL, BYTES_A_VARIABLE, BYTES_A_PAIR = 100, 40_000, 80  # the last, for methods that hold every pair
# What one slow core does in a minute, over all of a job's fits, with a margin of three.
FILE_BYTES_A_MINUTE, CELLS_A_MINUTE, SCREENED_A_MINUTE, EXHAUSTIVE_A_MINUTE = 5e7, 1e6, 1e10, 5e8
STORED_A_MINUTE, TALL_SCREEN_SPEED_UP, TALL_FROM = 5e6, 10, 20_000
MINUTES_A_THREAD = 1.0  # of that work, for each thread that a job asks for

Cost = tuple[float, float]  # bytes and minutes, beyond those of starting


def table_shape(path: str) -> Size:
    """Of a data set's work/data.npz."""
    with zipfile.ZipFile(path) as archive:
        return Size(*json.loads(archive.read("shape.json")))


def _unpacked_bytes(file: Path) -> int:
    packed = (".gz", ".bz2", ".xz", ".zip", ".xlsx", ".rds", ".rda", ".rdata", ".parquet")
    return file.stat().st_size * (PACKING if file.name.lower().endswith(packed) else 1)


def guessed_shape(files: list[str]) -> Size:
    """Before the table is read: from a header, or else a square of as many values as the files could hold."""
    present = [file for file in map(Path, files) if file.is_file()]
    side = math.isqrt(sum(map(_unpacked_bytes, present)) // TEXT_BYTES_A_VALUE)
    return next(filter(None, map(size_in_header, present)), Size(side, side))


def reading(files: list[str], generated_cells: int = 0, dense_variables: float = math.inf) -> Cost:
    """At most `dense_variables` of a sparse table are made dense."""
    memory, minutes = float(BYTES_A_CELL * generated_cells), 0.0
    for file in map(Path, files):
        unpacked = _unpacked_bytes(file)
        if (size := size_in_header(file)) is None:
            memory += BYTES_A_FILE_BYTE * unpacked
        elif size.stored is None:
            memory += BYTES_A_READ_CELL * size.rows * size.variables
        else:
            memory += BYTES_A_STORED_VALUE * size.stored + BYTES_A_READ_CELL * size.rows * min(
                size.variables, dense_variables
            )
        minutes += unpacked / FILE_BYTES_A_MINUTE
    return memory, minutes


def holding(shape: Size) -> Cost:
    n, d, stored = shape
    if stored is not None:  # the table, and the rows of a trial
        return BYTES_A_STORED_VALUE * stored + fit_bytes(
            n, d, "copula", stored, min(n, TYPICAL_STRATA)
        ), stored / STORED_A_MINUTE
    return BYTES_A_CELL * n * d + BYTES_A_VARIABLE * d, n * d / CELLS_A_MINUTE


def made_dense(shape: Size) -> Size:
    return shape._replace(stored=None)


def fitting(shape: Size, fits: float, screened: bool, holds_all_pairs: bool) -> Cost:
    """`fits` counts the passes over all pairs; a shard makes part of one."""
    (memory, minutes), (n, d, stored) = holding(shape), shape
    speed = SCREENED_A_MINUTE * (TALL_SCREEN_SPEED_UP if n >= TALL_FROM else 1) if screened else EXHAUSTIVE_A_MINUTE
    minutes *= 1 if stored is None else max(fits, 1)
    return memory + holds_all_pairs * BYTES_A_PAIR * d * d, minutes + fits * n * d * d / 2 / speed


def threads_for(cost: Cost, most: int) -> int:
    """A small table gains more from running beside other jobs than from threads of its own."""
    return max(1, min(math.ceil(cost[1] / MINUTES_A_THREAD), most))


def requests(cost: Callable[[Any, Any], Cost] = lambda wildcards, input: (0, 0)) -> dict[str, Callable[..., int]]:
    """A rule's `mem_mb` and `runtime`, from a function of its wildcards and inputs."""

    def mem_mb(wildcards: Any, input: Any, attempt: int) -> int:
        return math.ceil(START_MB + cost(wildcards, input)[0] / 1e6) * 2 ** (attempt - 1)

    def runtime(wildcards: Any, input: Any, attempt: int) -> int:
        return math.ceil(START_MINUTES + cost(wildcards, input)[1]) * 2 ** (attempt - 1)

    return {"mem_mb": mem_mb, "runtime": runtime}
