"""Libraries: sets of columns that were counted or loaded together, so that each has its own depth or size."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError, listing, warn
from forest_density.support.names import SIZED_TRANSFORMS
from forest_density.tables.columns import matching_names
from forest_density.tables.options import ReadOptions
from forest_density.tables.sparse import Table

NO_LIBRARY = -1  # of a plain measurement


def library_numbers(columns: pd.Index, patterns: Sequence[Any], transform: str | None) -> np.ndarray:
    """For each column, the position of the pattern that it matches. Without patterns, all counts or shares are one."""
    if not patterns:
        return np.full(len(columns), 0 if transform in SIZED_TRANSFORMS else NO_LIBRARY)
    numbers = np.full(len(columns), NO_LIBRARY)
    for library, pattern in enumerate(patterns):
        is_list = isinstance(pattern, list)  # of names
        members = columns.isin(pattern if is_list else matching_names(columns.tolist(), str(pattern), "libraries"))
        if members.sum() < 2:
            raise InputError(
                f"In libraries, {pattern!r} matches one column, and a depth needs several. Give one pattern for each "
                "library, such as 'otu*'."
            )
        if (twice := members & (numbers != NO_LIBRARY)).any():
            raise InputError(
                f"In libraries, both {patterns[numbers[twice][0]]!r} and {pattern!r} match "
                f"{listing(map(repr, columns[twice]), 4)}. A column has one library, so narrow a pattern."
            )
        numbers[members] = library
    return numbers


def warn_about_panel(table: Table, options: ReadOptions, transform: str | None) -> None:
    """`columns` leaves the file's other genes unread, so they have no say in the depth."""
    picks_variables = options.columns and all(
        any(fnmatchcase(name, pattern.replace("[", "[[]")) for pattern in options.columns)
        for name in table.columns.difference(options.names_beside)
    )
    if picks_variables and transform in SIZED_TRANSFORMS:
        warn(
            f"columns leaves only {table.shape[1]:,} of the file's columns to give each row's depth. If they rise "
            "together, that gives false edges and wrong signs. To model a panel of genes, name it in variables instead."
        )
