"""What the subcommands have in common: reading the table, opening a model, and writing a result."""

import sys
from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from forest_density.cli.outputs import check_file
from forest_density.columns.categories import level_of
from forest_density.columns.inputs import as_input
from forest_density.fitting.model import Model
from forest_density.model.estimator import ForestDensity, load
from forest_density.model.summary import summary_of
from forest_density.rows.draw import draw_profiles
from forest_density.storage.model_file import MODEL_FILE
from forest_density.support.errors import InputError
from forest_density.support.files import guard_table, with_labels, write_csv
from forest_density.support.logs import log
from forest_density.support.settings import Settings
from forest_density.tables.beside import with_columns
from forest_density.tables.options import READ_KEYS
from forest_density.tables.reading import input_files, load_table
from forest_density.tables.sparse import Table, dense_columns


def read_options(arguments: Namespace, own: dict[str, Any]) -> dict[str, Any]:
    """Those of the flags, with the model's `own`."""
    options = {key: own[key] if key in own else getattr(arguments, key) for key in READ_KEYS}
    if len(annotations := options["annotation_columns"]) == 1 and annotations[0].isdecimal():
        options["annotation_columns"] = int(annotations[0])
    return options


def say_what_was_read(path: str, table: Table, taken_by: Settings | Model) -> str:
    try:
        read = summary_of(table, taken_by)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    log.info("Read %s: %s.", path, read)
    return read


def read_new_table(arguments: Namespace, model: ForestDensity, groups: str | None = None) -> Table:
    """As the fit read its own. It must have the column of `groups`, or get it from a sample sheet."""
    schema = model._fitted.schema
    censored = schema.numbers.columns.index[schema.numbers["censored"]].tolist()
    own: dict[str, Any] = {"covariates": schema.covariates, "categorical": list(schema.categories), "groups": groups}
    own["below_detection"] = model.below_detection is True or censored
    options = schema.read_options(**read_options(arguments, own), known_levels=text_levels(model))
    table = load_table(arguments.file, options)
    say_what_was_read(arguments.file, table, model._fitted)
    return table


def model_columns(model: ForestDensity, table: Table) -> Table:
    """Those of a file, in the model's order. Counts and log ratios need all their columns, which give a row's size;
    and a model that picks its own columns may need that of the subjects."""
    schema = model._fitted.schema
    if schema.numbers.reference or (schema.picks_columns and schema.found.get("groups")):
        return table
    numbers, beside = schema.split(given := as_input(table))
    return given.reading.noted_in(with_columns(dense_columns(numbers, schema.numbers.names), beside)[schema.layout])


def text_levels(model: ForestDensity) -> dict[str, list[str]]:
    """The levels of each of the model's columns that was given as text. They are read as text again."""
    schema, covariates = model._fitted.schema, model._fitted.density.design.covariates
    levels = {name: each.levels for name, each in schema.categories.items()}
    found = {
        name: [*map(level_of, each)] for name, each in levels.items() if any(isinstance(level, str) for level in each)
    }
    profiles = draw_profiles(model._fitted, 1, np.random.default_rng(0))[0]
    return found | {each.name: each.levels for each in covariates if isinstance(profiles[each.name][0], str)}


def inputs_of(arguments: Namespace) -> list[Path]:
    """The files that reading opens."""
    files = [Path(arguments.file)]
    with suppress(InputError):  # reading will say it, and name the file
        files = input_files(arguments.file, arguments.item)
    return files + ([Path(arguments.sample_sheet)] if arguments.sample_sheet else [])


def open_model(arguments: Namespace) -> ForestDensity:
    path = Path(arguments.model)
    path = path / MODEL_FILE if path.is_dir() else path
    check_file(arguments.out, [path, *(inputs_of(arguments) if "file" in arguments else [])])
    model = load(path).set_params(n_jobs=getattr(arguments, "threads", None))
    # A file names the columns of a model that was fitted to an array x0, x1 and so on.
    if not (schema := model._fitted.schema).named:
        model._set_fitted(replace(model._fitted, schema=replace(schema, named=True)))
    return model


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
