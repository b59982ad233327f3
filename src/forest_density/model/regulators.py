"""From the setting `regulators` to columns of the table."""

import os
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from forest_density.support.errors import InputError, listing, warn
from forest_density.tables.formats.grid import clean_name
from forest_density.tables.formats.unpack import lines_of, read_text_of


def regulator_mask(regulators: Sequence[str | int] | None, names: Sequence[str]) -> np.ndarray:
    """Marks the regulators among the `names`. With no such setting, every variable is one."""
    if regulators is None:
        return np.ones(len(names), dtype=bool)
    listed: list[Any] = list(dict.fromkeys(regulators))
    columns = {name: at for at, name in enumerate(names)}
    if not (known := [columns[key] for key in listed if key in columns]):
        raise InputError(
            f"None of the regulators ({listing(map(repr, listed), 4) or 'an empty list'}) is a variable. The table has "
            f"{listing(map(repr, names), 4)}. Check the spelling and the case, and the kind of identifier."
        )
    if unknown := [key for key in listed if key not in columns]:
        warn(f"{len(unknown)} of the {len(listed)} regulators are not variables here: {listing(map(repr, unknown))}.")
    return np.isin(np.arange(len(names)), known)


def listed_regulators(regulators: Any) -> list[str | int]:
    """The names or indices; those of a file are its lines, without blank ones and comments."""
    if isinstance(regulators, str | os.PathLike):
        if not Path(regulators).is_file():
            raise InputError(f"regulators names the file {regulators}, which does not exist. Give names as a list.")
        try:
            lines = [clean_name(line).strip('"') for line in lines_of(read_text_of(Path(regulators), None))]
        except InputError as error:
            raise InputError(f"{regulators}: {error}") from None
        return [line for line in lines if line and not line.startswith("#")]
    items: list[Any] = list(regulators) if hasattr(regulators, "__len__") else [None]
    if not all(isinstance(item, str | Integral) and not isinstance(item, bool) for item in items):
        raise InputError(f"regulators must be a list of names or indices, or a file; got {regulators!r}.")
    return [str(item) if isinstance(item, str) else int(item) for item in items]
