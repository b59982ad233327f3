"""The surprise of new rows, and of the fitted ones as if each had been left out."""

import numpy as np
import pandas as pd

from forest_density.columns.inputs import Input
from forest_density.columns.schema import Schema
from forest_density.density.base import needs_the_default
from forest_density.density.copula import CopulaDensity
from forest_density.fitting.model import Model
from forest_density.support.errors import InputError
from forest_density.support.parallel import one_blas_thread
from forest_density.unusual.explain import explain_rows
from forest_density.unusual.surprise import Explanation


def explain(model: Model, given: Input | None, n_jobs: int | None) -> pd.DataFrame:
    """Of the fitted rows, if no others are `given`."""
    if (fitted := model.fitted_rows) is None or not isinstance(model.density, CopulaDensity):
        needs_the_default("explain")
    if given is None:
        if fitted.explanation is None:
            raise InputError("A saved model holds no rows. Pass them to explain, or see the fit's row_scores.csv.")
        return _as_table(model.schema, fitted.explanation, model.row_depths, model.row_labels)

    schema, parts, depths = model.schema, [], []
    with one_blas_thread():
        for rows in schema.encode_dense(given):
            parts.append(explain_rows(model.density, rows.values, model.conditions(rows), fitted.baseline, n_jobs))
            depths += [] if rows.depths is None else [rows.depths]
    found, (numbers, beside) = Explanation.join(parts), schema.split(given)
    found = found._replace(values=schema.own_values(numbers, found.variables, found.values))
    beside = beside.iloc[len(beside) - len(found.values) :]
    return _as_table(schema, found, np.concatenate(depths) if depths else None, beside.index, beside)


def _as_table(
    schema: Schema,
    found: Explanation,
    depths: np.ndarray | None,
    labels: pd.Index | None,
    beside: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """New rows have their own levels `beside` them, which the model may not have seen."""
    values, expected = found.values, schema.in_file_units(found.variables, found.expected, depths)
    rows, numbers = schema.numbers_at(found.variables)
    expected[rows] = numbers.possible_means(expected[None, rows])
    names = np.array([*schema.variables, None], dtype=object)[found.variables]
    for name, category in schema.categories.items():
        values, expected, blamed = values.astype(object), expected.astype(object), names == name
        levels = np.array([*category.levels, None], dtype=object)
        values[blamed] = levels[values[blamed].astype(int)] if beside is None else beside[name].to_numpy(object)[blamed]
        expected[blamed] = levels[expected[blamed].astype(int)]
    known = np.array([*schema.as_known(schema.variables), None], dtype=object)[found.variables]
    return pd.DataFrame({"surprise": found.surprise, "variable": known, "value": values, "expected": expected}, labels)
