"""From the settings `regulators` and `variables`, which list names or give a file of them, to columns of the table."""

import os
from collections.abc import Container, Sequence
from itertools import zip_longest
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from forest_density.support.errors import InputError, listing, warn
from forest_density.tables.cells import clean_name
from forest_density.tables.formats.separators import SEPARATORS
from forest_density.tables.formats.text import counts_up, read_list


def regulator_mask(regulators: Sequence[str | int] | None, names: Sequence[str], dropped: Container[str]) -> np.ndarray:
    """Marks the regulators among the `names`; with no such setting, all. `variables` has `dropped` some columns."""
    if regulators is None:
        return np.ones(len(names), dtype=bool)
    listed: list[Any] = list(dict.fromkeys(regulators))
    columns = {name: at for at, name in enumerate(names)}
    known, lost = [columns[key] for key in listed if key in columns], [key for key in listed if key in dropped]
    if lost and not known:
        raise InputError(f"variables leaves out every regulator ({listing(map(repr, lost), 4)}). List them there too.")
    if lost:
        warn(f"variables leaves out {len(lost)} of the {len(listed)} regulators: {listing(map(repr, lost))}.")
    if not known:
        raise InputError(
            f"None of the regulators ({listing(map(repr, listed), 4) or 'an empty list'}) is a variable. The table has "
            f"{listing(map(repr, names), 4)}. Check the spelling and the case, and the kind of identifier."
        )
    if unknown := [key for key in listed if key not in columns and key not in dropped]:
        warn(f"{len(unknown)} of the {len(listed)} regulators are not variables here: {listing(map(repr, unknown))}.")
    return np.isin(np.arange(len(names)), known)


def chosen_variables(listed: Sequence[str], names: Sequence[str]) -> list[str]:
    """Those of the table's `names` that are `listed`, in the table's order."""
    known = set(names)
    if not known & set(listed):
        raise InputError(
            f"None of the names under variables ({listing(map(repr, listed), 4) or 'an empty list'}) is a column. The "
            f"table has {listing(map(repr, names), 4)}. Check the spelling and the case, and the kind of identifier."
        )
    if unknown := [name for name in dict.fromkeys(listed) if name not in known]:
        warn(f"{len(unknown)} of the names under variables are no columns here: {listing(map(repr, unknown))}.")
    return sorted(known & set(listed), key={name: at for at, name in enumerate(names)}.__getitem__)


def listed_names(setting: str, value: Any, names: Sequence[str]) -> list[str | int]:
    """The names or indices. The `names` of the variables tell which column of a file holds them."""
    if isinstance(value, str | os.PathLike):
        known = set(names)
        return list(max(columns_of_file(setting, Path(value), known), key=lambda column: len(known & set(column))))
    items: list[Any] = list(value) if hasattr(value, "__len__") else [None]
    if not all(isinstance(item, str | Integral) and not isinstance(item, bool) for item in items):
        raise InputError(f"{setting} must be a list of names or indices, or a file; got {value!r}.")
    return [str(item) if isinstance(item, str) else int(item) for item in items]


def columns_of_file(setting: str, path: Path, names: Container[str] = ()) -> list[list[str]]:
    """Each list of names that the file could hold, under any separator. Blank lines and comments are passed over."""
    if not path.is_file():
        raise InputError(f"{setting} names the file {path}, which does not exist. Give names as a list.")
    columns: list[list[str]] = []
    for sep in SEPARATORS:
        try:
            rows = [[*map(clean_name, row)] for row in read_list(path, sep) if not row[0].lstrip().startswith("#")]
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        if len(rows) > 1 and len(rows[-1]) > 1 and not any(field in names for field in rows[0]):
            rows = rows[1:]  # a header
        found = rows if len(rows) == 1 else [list(column) for column in zip_longest(*rows, fillvalue="")]
        columns += [list(filter(None, column)) for column in found if len(found) == 1 or not counts_up(column)]
    return columns or [[]]
