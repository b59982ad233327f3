"""The tables and arrays that one job of the workflow writes, and the next reads."""

from collections.abc import Callable, Iterable
from itertools import groupby
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from forest_density.support.files import PathLike, atomic, unguard_text, write_csv

Record = TypeVar("Record")


def read_csv(path: PathLike) -> pd.DataFrame:
    """Read a table of ours. Names such as `NA` or `007` stay text."""
    text = ("source", "target", "variable", "note")
    table = pd.read_csv(path, keep_default_na=False, na_values=[""], converters=dict.fromkeys(text, unguard_text))
    return table.astype({name: object for name in text if name in table})


def write_tables(tables: dict[str, pd.DataFrame], folder: PathLike) -> None:
    with atomic(folder) as scratch:
        for name, table in tables.items():
            write_csv(table, scratch / f"{name}.csv")


def read_tables(folder: PathLike) -> dict[str, pd.DataFrame]:
    return {path.stem: read_csv(path) for path in sorted(Path(folder).glob("*.csv"))}


def save_records(records: Iterable[tuple[np.ndarray, ...]], path: PathLike) -> None:
    """Keep tuples of arrays, such as splits or edge lists, between jobs."""
    arrays: dict[str, Any] = {
        f"{at}.{part}": array for at, record in enumerate(records) for part, array in enumerate(record)
    }
    with atomic(path) as scratch:
        np.savez(scratch, **arrays)


def open_records(kind: Callable[..., Record], path: PathLike) -> list[Record]:
    with np.load(path) as file:
        return [kind(*(file[key] for key in keys)) for _, keys in groupby(file, lambda key: key.partition(".")[0])]
