"""The surprise of new rows, and of the fitted ones as if each had been left out."""

from typing import Any

import numpy as np
import pandas as pd

from forest_density.columns.inputs import Input
from forest_density.densities.density import needs_the_default
from forest_density.densities.surprise import Explanation
from forest_density.fitting.model import Model
from forest_density.support.errors import InputError
from forest_density.support.parallel import one_blas_thread

UNSEEN = "(a new level)"


def explain(model: Model, given: Input | None, n_jobs: int | None) -> pd.DataFrame:
    """Of the fitted rows, if no others are `given`."""
    if (fitted := model.fitted_rows) is None:
        needs_the_default("explain")
    if given is None:
        if fitted.explanation is None:
            raise InputError("This model was saved by a release that explained no rows. Pass them, or fit it again.")
        return _as_table(model, fitted.explanation, model.row_depths, model.row_labels)
    tables = []
    with one_blas_thread():
        for rows in model.schema.encode_dense(given):
            found = model.density.explain(rows.values, model.conditions(rows), fitted.baseline, n_jobs)
            tables.append(_as_table(model, found, rows.depths, rows.beside.index))
    table = pd.concat(tables)
    return table.set_axis(given.table.index[len(given.table) - len(table) :])


def _as_table(model: Model, found: Explanation, depths: np.ndarray | None, labels: pd.Index | None) -> pd.DataFrame:
    """In the caller's units. A value below detection is NaN."""
    schema, variables = model.schema, model.schema.variables
    table = pd.DataFrame({"surprise": found.surprise}, labels)
    table["variable"] = np.array([*schema.as_known(variables), None], dtype=object)[found.variables]
    names = np.array([*variables, None], dtype=object)[found.variables]
    of_number = np.append(schema.level_counts == 0, False)[found.variables]
    numbers = schema.numbers.only(names[of_number])  # a column for each such row
    sizes = numbers.sizes(None if depths is None else depths[of_number]).T
    for heading, values in (("value", found.values), ("expected", found.expected)):
        column: Any = np.full(len(values), np.nan)
        converted = numbers.to_file_units(np.where(np.isfinite(values), values, np.nan)[None, of_number], sizes)
        column[of_number] = (numbers.possible_means(converted) if heading == "expected" else converted)[0]
        for name, category in schema.categories.items():
            column = column.astype(object)
            levels = np.array([*category.levels, UNSEEN], dtype=object)
            column[names == name] = levels[values[names == name].astype(int)]
        table[heading] = column
    return table
