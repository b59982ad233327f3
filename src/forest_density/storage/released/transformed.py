"""The view of a model on its transformed scale.

At first a transform stood outside the estimator. So a model that the command or the workflow fitted to logged or
standardised values still opens as one that takes such values, and `prepare` gives them.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from forest_density.columns.inputs import as_input
from forest_density.columns.numbers import Numbers
from forest_density.fitting.fitted_rows import ExplainedRows
from forest_density.fitting.model import Model
from forest_density.tables.beside import with_columns
from forest_density.tables.sparse import dense_columns

# The estimator's arguments in such a view.
UNTRANSFORMED = dict.fromkeys(["transform", "variables", "libraries", "top_variable", "bounds"]) | {
    "standardize": False
}


@dataclass(frozen=True, kw_only=True)
class TransformedView(Model):
    whole: Model

    @classmethod
    def of(cls, whole: Model) -> "TransformedView":
        schema, numbers = whole.schema, whole.schema.numbers
        limits, seen = numbers.model_limits(), numbers.edges_in_model_units(numbers["least_seen"], numbers["most_seen"])
        plain = Numbers.plain(numbers.names).knowing(
            low=limits["low"],
            high=limits["high"],
            least_seen=seen[0],
            most_seen=seen[1],
            censored=numbers["censored"],
            floor=numbers["floor"],
        )
        schema = replace(schema, columns=schema.layout, numbers=plain, profile_depths=None, rules=[])
        view = replace(whole, schema=schema, parameters=whole.parameters | UNTRANSFORMED, heldout_jacobian=0.0)
        view = replace(view, row_jacobians=None, row_depths=None, fitted_rows=_with_transformed_values(whole))
        return cls(**{field.name: getattr(view, field.name) for field in fields(Model)}, whole=whole)


def _with_transformed_values(whole: Model) -> ExplainedRows | None:
    if whole.fitted_rows is None:
        return None
    if (found := whole.fitted_rows.explanation) is not None:
        (rows, numbers), values = whole.schema.numbers_at(found.variables), found.values.copy()
        if numbers.transform != "log_returns":  # which are kept as such
            values[rows] = numbers.transformed(numbers.without_zeros(pd.DataFrame(values[None, rows])), np.ones((1, 1)))
        values[rows] = (values[rows] - numbers["centre"]) / numbers["scale"]
        found = found._replace(values=values)
    return ExplainedRows(whole.fitted_rows.baseline, found)


def as_the_command_saves_it(model: Model) -> Model:
    numbers = model.schema.numbers
    return TransformedView.of(model) if numbers.steps and numbers.transform != "log_ratio" else model


def prepared_table(model: Model, table: Any) -> Any:
    """For `ForestDensity.prepare`. Counts and log ratios need all their columns, which give a row's size."""
    transformed = isinstance(model, TransformedView)
    schema = model.whole.schema if isinstance(model, TransformedView) else model.schema
    if schema.numbers.reference and not transformed:
        return table
    given = as_input(table, may_hold_text=schema.picks_columns)
    if not given.named or not set(schema.numbers.names) <= set(given.columns):
        given = schema.named_like_ours(given)
    values, beside = replace(schema, named=True).split(given._replace(named=True))
    if transformed:
        values = schema.numbers.to_model_units(values, schema.numbers.depths(values))
    values = dense_columns(values, schema.numbers.names).replace(-np.inf, np.nan)
    return with_columns(values, beside.iloc[len(beside) - len(values) :])[schema.layout]
