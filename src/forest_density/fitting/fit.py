"""The one way to fit: describe the table, plan, fit a density on a forest, and allow for the caller's units."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forest_density.columns.categories import MOST_LEVELS, as_json
from forest_density.columns.inputs import Input
from forest_density.fitting import default_fit, paper_fit
from forest_density.fitting.model import Model
from forest_density.fitting.training import Training
from forest_density.support.compiled import compile_notice
from forest_density.support.errors import withheld_warnings
from forest_density.support.logs import log
from forest_density.support.names import NONE
from forest_density.support.parallel import one_blas_thread
from forest_density.support.settings import Settings
from forest_density.support.steps import ALL_AT_ONCE, DESCRIBE, Steps
from forest_density.tables.notes import Reading

COVARIATE_ROWS = 1000  # that their law is fitted to; a level that 1% of the rows have is then among them
_WAYS = {"copula": default_fit.fit, "kde": paper_fit.fit, "paper": paper_fit.fit}


def fit_training(training: Training, steps: Steps) -> Model:
    """In the model's own units."""
    with one_blas_thread(), compile_notice():
        log.debug("Plan: %s", training.plan.to_record())
        return _WAYS[training.settings.density](training, steps)


def fit_model(given: Input, heldout: Input | None, settings: Settings, steps: Steps = ALL_AT_ONCE) -> Model:
    with one_blas_thread(), compile_notice():
        training = steps.once(DESCRIBE, lambda: Training.of(given, heldout, settings))
    model = fit_training(replace(training, settings=settings), steps)

    # So far the model knows neither the constant columns, nor the rounding, nor the transform.
    rows, in_order = training.rows, np.argsort(training.row_order)
    offsets = model.log_offsets(rows)
    jacobians = model.log_jacobians(rows)
    transformed = bool(model.schema.numbers.steps)
    if training.heldout is not None:
        heldout_offsets, heldout_jacobians = model.log_offsets(training.heldout), model.log_jacobians(training.heldout)
    elif training.split is not None:
        heldout_offsets, heldout_jacobians = offsets[training.split.heldout], jacobians[training.split.heldout]
    else:
        heldout_offsets = heldout_jacobians = np.zeros(1)
    return replace(
        model,
        forest=model.forest._replace(curve=model.forest.curve + heldout_offsets.mean()),
        heldout_jacobian=float(heldout_jacobians.mean()),
        row_scores=None if model.row_scores is None else model.row_scores + offsets[in_order],
        row_jacobians=jacobians[in_order] if transformed else None,
        row_depths=rows.depths[in_order] if transformed and rows.depths is not None else None,
        row_labels=given.table.index[-len(in_order) :],
        plan=training.plan.to_record(),
        covariate_law=_covariate_law(training),
    )


def _covariate_law(training: Training) -> Model | None:
    """A forest of the covariates and the log depths. Numbers that are scattered, as postal codes are, are levels."""
    rows, seed, columns, as_levels = training.rows, training.settings.random_state, {}, list[str | int]()
    some = np.random.default_rng(seed).permutation(len(rows.beside))[:COVARIATE_ROWS]
    for each in training.design.covariates:
        column = pd.Series([*map(as_json, rows.beside[each.name].iloc[some])])
        if not each.knots or (sum(each.shares) > 0.9 and 2 * len(each.levels) < np.ptp(each.knots)):
            column = column.astype(object).where(column.isin(column.value_counts().index[:MOST_LEVELS]))
            as_levels.append(each.name)
        columns[each.name] = column
    if rows.depths is not None:
        logs = np.log(rows.depths[some]).reshape(len(some), -1).round(3)  # so that what is equal but for rounding ties
        columns |= dict(pd.DataFrame(logs).add_prefix("log depth ").items())
    if not columns:
        return None
    settings = Settings(transform=None, groups=[NONE], variables=[*columns], categorical=as_levels, residual=False)
    with withheld_warnings():
        given = Input(
            pd.DataFrame(columns), pd.DataFrame(index=range(len(some))), named=True, reading=Reading(has_codes=True)
        )
        law = fit_training(Training.of(given, None, settings.but(backend="cpu", n_jobs=1)), ALL_AT_ONCE)
    return Model(law.schema, law.density, law.forest)
