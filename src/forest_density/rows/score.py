"""The log density of rows, and their missing values."""

import numpy as np
import pandas as pd

from forest_density.columns.inputs import Input
from forest_density.columns.own_limits import kept_below
from forest_density.columns.row_rules import mended
from forest_density.columns.summaries import require_complete
from forest_density.fitting.model import Model
from forest_density.tables.beside import with_columns
from forest_density.tables.sparse import dense_columns


def log_density(model: Model, given: Input, n_jobs: int | None) -> np.ndarray:
    parts = []
    for rows in model.schema.encode_dense(given):
        if not model.density.takes_intervals:
            require_complete(rows.values, model.schema.variables, "a kernel density ('paper' or 'kde')")
        logs = model.density.log_density(rows.values, model.conditions(rows), n_jobs)
        parts.append(logs + model.log_offsets(rows) + model.log_jacobians(rows))
    return np.concatenate(parts)


def impute(model: Model, given: Input, n_jobs: int | None) -> pd.DataFrame:
    """The nodes, with their gaps filled within the rules. What was given is copied, and not sent there and back."""
    schema, numbers = model.schema, model.schema.numbers
    runs = schema.encode_dense(given)
    parts = [(model.density.impute(rows.values, model.conditions(rows), n_jobs), rows.depths) for rows in runs]
    means = schema.with_constants(np.vstack([values for values, _ in parts]))
    depths = np.concatenate([np.asarray(depths) for _, depths in parts]) if numbers.depth_models else None

    table, beside = schema.split(given)
    table, sizes = dense_columns(table, numbers.names), numbers.sizes(depths)
    if numbers.transform == "log_returns":
        table, beside = numbers.transformed(table, sizes), beside.iloc[1:]
    gaps = table.isna().to_numpy()
    found = numbers.possible_means(numbers.to_file_units(np.where(gaps, means[numbers.names], np.nan), sizes))
    if given.reading.limits:
        found = kept_below(found, schema.own_limits(table, given.reading).to_numpy(), numbers["least_seen"])
    filled = pd.DataFrame(np.where(gaps, found, table), table.index, numbers.names)
    if schema.rules:
        codes = means[list(schema.categories)].set_axis(filled.index)
        free = np.hstack([gaps, beside[list(schema.categories)].isna().to_numpy(bool)])
        means = mended(schema.rules, with_columns(filled, codes), free)
        filled = filled.mask(gaps, numbers.possible_means(means[numbers.names].to_numpy()))
    levels = {name: each.filled(beside[name], means[name].to_numpy()) for name, each in schema.categories.items()}
    return with_columns(filled, pd.DataFrame(levels))[schema.names] if levels else filled
