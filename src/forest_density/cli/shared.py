"""What the subcommands have in common: reading the table, opening a model, and writing a result."""

import sys
import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from forest_density.model.estimator import ForestDensity, load
from forest_density.storage.model_file import MODEL_FILE
from forest_density.support.errors import DataWarning, InputError
from forest_density.support.files import guard_table, with_labels, write_csv
from forest_density.support.logs import log
from forest_density.tables.options import READ_KEYS, ReadOptions
from forest_density.tables.reading import describe, load_table
from forest_density.tables.sparse import Table


def read_input(arguments: Namespace, model: ForestDensity) -> tuple[Table, str]:
    """The table, with the columns that the `model` needs beside the numbers; and a line that says what it holds."""
    own = {"covariates": model.covariates or (), "below_detection": model.below_detection, "groups": model.groups}
    own["categorical"] = (
        model.categorical or () if arguments.command == "fit" else list(model._fitted.schema.categories)
    )
    options: dict[str, Any] = {key: own[key] if key in own else getattr(arguments, key) for key in READ_KEYS}
    annotations = options["annotation_columns"]
    if len(annotations) == 1 and annotations[0].isdecimal():
        options["annotation_columns"] = int(annotations[0])
    reading = ReadOptions(**options, needs_groups=arguments.command == "fit")
    table = load_table(arguments.file, reading)
    read = describe(table, reading)
    log.info("Read %s: %s.", arguments.file, read)
    return table, read


def open_model(arguments: Namespace, raw: bool) -> ForestDensity:
    path = Path(arguments.model)
    path = path / MODEL_FILE if path.is_dir() else path
    for source in (path, getattr(arguments, "file", None), getattr(arguments, "sample_sheet", None)):
        refuse_to_overwrite(source, arguments.out)
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the advice to call `prepare`, as we do
        model = load(path, raw=raw).set_params(n_jobs=getattr(arguments, "threads", None))
    # A file names the columns of a model that was fitted to an array x0, x1 and so on.
    if not (schema := model._fitted.schema).named:
        model.set_params(covariates=schema.covariates or None)
        model._set_fitted(replace(model._fitted, schema=replace(schema, named=True)))
    return model


def refuse_to_overwrite(source: Path | str | None, target: Path | str | None) -> None:
    if source and target and Path(source).resolve() == Path(target).resolve():
        raise InputError(f"The result would overwrite the input, {source}. Give another --out.")


def _whole_numbers_as_such(table: pd.DataFrame) -> pd.DataFrame:
    """So that counts are written as 3, and not as 3.0."""
    numbers = table.select_dtypes(float)
    whole = ((numbers == numbers.round()) & (numbers.abs() < 2**53)).all()
    return table.astype(dict.fromkeys(numbers.columns[whole], "int64")) if whole.any() else table


def write_result(table: pd.DataFrame, out: str | None) -> None:
    table = with_labels(_whole_numbers_as_such(table))
    if out is None:
        guard_table(table).to_csv(sys.stdout.buffer, index=False, lineterminator="\n", encoding="utf-8")
        sys.stdout.flush()
    else:
        write_csv(table, out)
        log.info("Wrote %s.", out)
