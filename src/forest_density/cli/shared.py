"""What the subcommands have in common: reading the table, opening a model, and writing a result."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from forest_density.model.forest import Forest
from forest_density.model.storage import MODEL_FILE, read_model
from forest_density.support.errors import InputError
from forest_density.support.files import guard_table, with_labels, write_csv
from forest_density.support.logs import log
from forest_density.tables.options import READ_KEYS, ReadOptions
from forest_density.tables.reading import describe, load_table
from forest_density.tables.sparse import Table
from forest_density.tables.transforms import Preparation


def read_input(arguments: Namespace) -> Table:
    options: dict[str, Any] = {key: getattr(arguments, key) for key in READ_KEYS}
    if len(annotations := options["annotation_columns"]) == 1 and annotations[0].isdecimal():
        options["annotation_columns"] = int(annotations[0])
    table = load_table(arguments.file, ReadOptions(**options))
    log.info("Read %s: %s.", arguments.file, describe(table))
    return table


def open_model(arguments: Namespace) -> tuple[Forest, Preparation]:
    """The fitted forest, and what was done to the table that it was fitted to."""
    path = Path(arguments.model)
    path = path / MODEL_FILE if path.is_dir() else path
    for source in (path, getattr(arguments, "file", None)):
        refuse_to_overwrite(source, arguments.out)
    stored = read_model(path)
    return stored.forest, stored.preparation or Preparation.nothing(stored.forest.names)


def refuse_to_overwrite(source: Path | str | None, target: Path | str | None) -> None:
    if source and target and Path(source).resolve() == Path(target).resolve():
        raise InputError(f"The result would overwrite the input, {source}. Give another --out.")


def _whole_numbers_as_such(table: pd.DataFrame) -> pd.DataFrame:
    """So that counts are written as 3, and not as 3.0."""
    whole = ((table == table.round()) & (table.abs() < 2**53)).all()
    return table.astype(dict.fromkeys(table.columns[whole], "int64")) if whole.any() else table


def write_result(table: pd.DataFrame, out: str | None) -> None:
    table = with_labels(_whole_numbers_as_such(table))
    if out is None:
        guard_table(table).to_csv(sys.stdout.buffer, index=False, lineterminator="\n", encoding="utf-8")
        sys.stdout.flush()
    else:
        write_csv(table, out)
        log.info("Wrote %s.", out)
