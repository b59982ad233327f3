"""The distribution of one column given the rest of each row."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from forest_density.columns.inputs import Input
from forest_density.columns.row_rules import breaks_a_rule, open_answers
from forest_density.fitting.model import Model
from forest_density.margins.covariates.conditions import Conditions
from forest_density.rows.impute import coded, in_parts, proposed, with_likeliest_answers, within_rules
from forest_density.rows.score import log_density
from forest_density.support.checking import as_list
from forest_density.support.errors import InputError, listing
from forest_density.support.parallel import batches

DRAWS = 500  # for each row. They are stratified, so a quantile's level is off by about 1 / DRAWS.
BATCH_VALUES = 2**22  # that are drawn at a time: 32 MB


def conditional(model: Model, given: Input, column: Any, quantiles: Any, n_jobs: int | None) -> pd.DataFrame:
    """As `ForestDensity.conditional`. The `column` is a name, or a position in the fitted table."""
    schema, quantiles = model.schema, as_list(quantiles)
    name = schema.columns[column] if column in range(len(schema.columns)) else column
    if name not in schema.names:
        what = "a covariate, which is always given" if name in schema.covariates else "not a variable"
        raise InputError(f"The column {column!r} is {what}. The model's variables are {listing(schema.names)}.")
    if not isinstance(quantiles, Sequence) or not all(isinstance(q, Real) and 0 < float(q) < 1 for q in quantiles):
        raise InputError(f"quantiles must be numbers between 0 and 1, such as (0.05, 0.5, 0.95); got {quantiles!r}.")

    given = schema.named_like_ours(given)
    if name not in [*given.columns, *given.beside]:
        given = given.assign({name: np.nan})
    model, given = in_parts(model, given)
    unaware = replace(model.schema, rules=[rule for rule in schema.rules if name not in rule.names])
    given = with_likeliest_answers(replace(model, schema=unaware), given.assign({name: np.nan}), n_jobs)
    rows = np.arange(len(given.beside))
    if name in schema.categories:
        return _probabilities(model, given, name, n_jobs).set_axis(given.table.index)

    def fill(values: np.ndarray, conditions: Conditions) -> np.ndarray:
        # Hidden here too, since a missing value may have been read as one below detection.
        hidden = np.where(pd.Index(schema.variables) == name, np.nan, values)
        return model.density.draw_missing(hidden, conditions, DRAWS, None, n_jobs)

    parts = []
    for batch in batches(max(len(rows), 1), BATCH_VALUES // (DRAWS * len(schema.names))):
        some = given.take(rows[batch])
        known, proposals = coded(schema, some), proposed(model, some, fill)
        draws = pd.DataFrame(within_rules(schema, known, proposals, are_draws=True)[name].to_numpy().reshape(DRAWS, -1))
        if not (allowed := open_answers(schema.rules, known, name)).empty:
            # Draws of the other answers are dropped. If that is all of them, the commonest that is open is left.
            hits = np.isclose(proposals[name].to_numpy().reshape(DRAWS, -1, 1), allowed.columns.to_numpy(float))
            kept = (hits & allowed.to_numpy()).any(axis=2) | allowed.all(axis=1).to_numpy()
            draws = draws.where(kept)
            draws.iloc[0] = np.where(kept.any(axis=0), draws.iloc[0], allowed.idxmax(axis=1))
        parts.append(
            pd.DataFrame({"mean": draws.mean()} | {q: draws.quantile(q, interpolation="nearest") for q in quantiles})
        )
    return pd.concat(parts).set_axis(given.table.index)


def _probabilities(model: Model, given: Input, name: str, n_jobs: int | None) -> pd.DataFrame:
    """By Bayes' rule, among the levels that were seen and break no rule. None is left where a question is skipped."""
    schema, logs = model.schema, {}
    rules = [rule for rule in schema.rules if name in rule.names]
    allowed = open_answers(rules, coded(schema, given), name)
    for code, level in enumerate(schema.categories[name].levels):
        rows = given.assign({name: level})
        possible = ~breaks_a_rule(rules, coded(schema, rows)) & allowed.get(code, True)
        logs[level] = np.where(possible, log_density(model, rows, n_jobs), -np.inf)
    with np.errstate(invalid="ignore"):
        return pd.DataFrame(softmax(pd.DataFrame(logs).to_numpy(), axis=1), columns=list(logs))
