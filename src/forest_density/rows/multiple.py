"""Proper multiple imputation, by data augmentation: draw the missing values, draw the parameters given the completed
table, and again.

The parameters come from a fit to a random half of the completed rows, or subjects. A half-sample estimate varies about
the whole table's as much as that one varies about the truth, and unlike a bootstrap sample it has no copied rows, which
a flexible density would learn by heart.
"""

from functools import partial

import numpy as np
import pandas as pd

from forest_density.columns.groups import group_numbers
from forest_density.columns.inputs import Input
from forest_density.density.copula import CopulaDensity
from forest_density.fitting.fit import fit_training
from forest_density.fitting.model import Model
from forest_density.fitting.training import Training
from forest_density.margins.covariates.conditions import Conditions
from forest_density.rows.calibration import ROWS_A_VARIABLE, Calibration
from forest_density.rows.impute import SUBJECT, completed, in_parts, nodes_of, proposed
from forest_density.support.errors import InputError, check_count, warn, withheld_warnings
from forest_density.support.names import NONE
from forest_density.support.settings import Settings
from forest_density.support.steps import ALL_AT_ONCE
from forest_density.tables.sparse import dense

BURN_IN = 4  # refits that are thrown away; each leaves the missing share of the starting fit's bias
THINNING = 2  # refits for each table that is kept
MIN_ROWS = 20  # that can be halved and fitted
SMALL_SHARE = 0.25  # of the fitted rows. The analysis of fewer has a far larger variance than the fit's parameters add.


def impute_several(
    model: Model, given: Input, count: int, rng: np.random.Generator, n_jobs: int | None
) -> list[pd.DataFrame]:
    """`count` tables of the nodes, with a draw for each missing value."""
    check_count("draws", count, 1)
    model, given = in_parts(model, given)
    schema = model.schema

    def propose(fit: Model, calibration: Calibration | None, rows: Input) -> pd.DataFrame:
        def fill(values: np.ndarray, conditions: Conditions) -> np.ndarray:
            drawn = fit.density.draw_missing(values, conditions, 1, rng, n_jobs)
            return calibration.moved(drawn[0], np.isnan(values), conditions)[None] if calibration else drawn

        table = proposed(fit, rows, fill)
        for name, category in fit.schema.categories.items():  # each fit numbers the levels in its own way
            table[name] = schema.categories[name].codes(pd.Series(category.values(table[name].to_numpy())))
        return table[[*schema.numbers.names, *schema.categories]]

    def draw(fit: Model, calibration: Calibration | None = None) -> pd.DataFrame:
        """The rules and the possible values are the model's, since half of the rows may not show them."""
        return completed(schema, given, partial(propose, fit, calibration), are_draws=True)

    tables, missing = [draw(model)], nodes_of(schema, given)[schema.variables].isna()
    if missing.any(axis=None) and len(missing) > SMALL_SHARE * model.plan.get("rows", 0):
        try:
            if len(missing) < MIN_ROWS or missing.all().any():
                raise InputError(f"That needs {MIN_ROWS} rows, and some values in each column.")
            with withheld_warnings():  # the model's own fit gave them
                for step in range(BURN_IN + THINNING * count):
                    # Only every so many are kept, and the others are overwritten.
                    tables[max(step - BURN_IN, 0) // THINNING :] = [
                        draw(*_fit_half(model, given, tables[-1], rng, n_jobs))
                    ]
            return tables
        except InputError as error:
            warn(f"The draws ignore the model's own error, since it cannot be refitted to half of the table. {error}")
    return [draw(model) for _ in range(count)]


def _fit_half(
    model: Model, given: Input, table: pd.DataFrame, rng: np.random.Generator, n_jobs: int | None
) -> tuple[Model, Calibration | None]:
    """To a random half of the completed `table`, whose design is read as the model's was."""
    schema, numbers = model.schema, model.schema.numbers
    censored = numbers.columns.index[numbers["censored"]].tolist()  # which stay so: the fit takes them as they are
    units = group_numbers(given.beside.get(SUBJECT, pd.Series(range(len(table)))))
    half = np.flatnonzero(rng.permutation(units.max() + 1)[units] % 2)
    settings = Settings(
        transform=numbers.transform,
        variables=schema.names,
        libraries=(model.parameters | schema.found).get("libraries", []),
        groups=[SUBJECT if SUBJECT in given.beside else NONE],
        covariates=[*schema.covariates],
        categorical=[*schema.categories, *(each.name for each in model.density.design.covariates if not each.knots)],
        below_detection=censored,
        residual=model.parameters.get("residual", True),
        backend="cpu",
        n_jobs=n_jobs,
        random_state=int(rng.integers(2**31)),
    )
    rows = given.assign(table.drop(columns=censored)).take(half)
    training = Training.of(rows._replace(reading=given.reading._replace(has_codes=True)), None, settings)
    fit, (n, d) = fit_training(training, ALL_AT_ONCE), training.rows.values.shape
    if n < ROWS_A_VARIABLE * d or not isinstance(fit.density, CopulaDensity):
        return fit, None
    return fit, Calibration(fit.density, dense(training.rows.values), training.conditions, rng)
