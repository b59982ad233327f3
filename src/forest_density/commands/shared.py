"""What the subcommands have in common: reading the table, opening a model, and writing a result."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from forest_density.data.datasets import READ_KEYS
from forest_density.data.reading import describe, read_table
from forest_density.data.transforms import Preparation
from forest_density.model.forest import Forest
from forest_density.model.storage import read_model
from forest_density.support.errors import InputError
from forest_density.support.files import guard_table, write_csv
from forest_density.support.messages import log

MODEL_FILE = "model.npz"


def read_input(arguments: Namespace) -> pd.DataFrame:
    options: dict[str, Any] = {key: getattr(arguments, key) for key in READ_KEYS}
    if len(annotations := options["annotation_columns"]) == 1 and annotations[0].isdecimal():
        options["annotation_columns"] = int(annotations[0])
    table = read_table(arguments.file, **options)
    log.info("Read %s: %s.", arguments.file, describe(table))
    return table


def open_model(arguments: Namespace) -> tuple[Forest, Preparation]:
    path = Path(arguments.model)
    path = path / MODEL_FILE if path.is_dir() else path
    for source in (path, getattr(arguments, "file", None)):
        refuse_to_overwrite(source, arguments.out)
    forest, _, _, _, preparation = read_model(path)
    size = len(forest.names)
    return forest, Preparation(**preparation) if preparation else Preparation(
        None, forest.names, [0] * size, [1] * size
    )


def refuse_to_overwrite(source: Path | str | None, target: Path | str | None) -> None:
    if source and target and Path(source).resolve() == Path(target).resolve():
        raise InputError(f"The result would overwrite the input, {source}. Give another --out.")


def write_result(table: pd.DataFrame, out: str | None) -> None:
    if not isinstance(table.index, pd.RangeIndex):
        table = table.reset_index(names=table.index.name or "", allow_duplicates=True)
    if out is None:
        guard_table(table).to_csv(sys.stdout.buffer, index=False, lineterminator="\n", encoding="utf-8")
        sys.stdout.flush()
    else:
        write_csv(table, out)
        log.info("Wrote %s.", out)
