"""What the subcommands have in common: reading the table, opening a model, and writing a result."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from forest_density.cli.outputs import check_file
from forest_density.columns.categories import level_of
from forest_density.columns.inputs import as_input
from forest_density.columns.libraries import warn_about_panel
from forest_density.model.estimator import ForestDensity, load
from forest_density.model.summary import summary_of
from forest_density.storage.model_file import MODEL_FILE
from forest_density.support.errors import InputError
from forest_density.support.files import guard_table, with_labels, write_csv
from forest_density.support.logs import log
from forest_density.tables.beside import with_columns
from forest_density.tables.options import READ_KEYS, ReadOptions
from forest_density.tables.reading import input_files, load_table
from forest_density.tables.sparse import Table, dense_columns


def read_input(arguments: Namespace, model: ForestDensity, aside: Sequence[str] = ()) -> tuple[Table, str]:
    """The table, with the columns that the `model` needs beside the numbers, and those to keep `aside`; and a line that
    says what it holds."""
    own = {name: getattr(model, name) for name in ("covariates", "groups", "categorical", "below_detection")}
    design, known_levels = None, {}
    if arguments.command != "fit":  # the settings may give columns by position, and the schema has their names
        schema, design = model._fitted.schema, model._fitted.density.design
        censored = schema.numbers.columns.index[schema.numbers["censored"]].tolist()
        own |= {"covariates": schema.covariates, "categorical": list(schema.categories)}
        own["below_detection"] = own["below_detection"] is True or censored
        known_levels = text_levels(model)
    options: dict[str, Any] = {key: own[key] if key in own else getattr(arguments, key) for key in READ_KEYS}
    if len(annotations := options["annotation_columns"]) == 1 and annotations[0].isdecimal():
        options["annotation_columns"] = int(annotations[0])
    reading = ReadOptions(**options, aside=aside, needs_groups=arguments.command == "fit", known_levels=known_levels)
    table = load_table(arguments.file, reading)
    if arguments.command == "fit":
        warn_about_panel(table, reading, arguments.transform)
    read = summary_of(table, reading, design)
    log.info("Read %s: %s.", arguments.file, read)
    return table, read


def model_columns(model: ForestDensity, table: Table) -> Table:
    """Those of a file, in the model's order. Counts and log ratios need all their columns, which give a row's size."""
    schema = model._fitted.schema
    if schema.numbers.reference:
        return table
    numbers, beside = schema.split(as_input(table))
    return with_columns(dense_columns(numbers, schema.numbers.names), beside)[schema.layout]


def text_levels(model: ForestDensity) -> dict[str, list[str]]:
    """The levels of each of the model's columns that was given as text. They are read as text again."""
    schema, covariates = model._fitted.schema, model._fitted.density.design.covariates
    levels = {name: each.levels for name, each in schema.categories.items()}
    found = {
        name: [*map(level_of, each)] for name, each in levels.items() if any(isinstance(level, str) for level in each)
    }
    return found | {each.name: each.levels for each in covariates if isinstance(schema.profiles[each.name][0], str)}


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
