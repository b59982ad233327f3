"""The rows of one condition, with margins of their own. A shift in a variable's mean or spread then leaves no trace."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from forest_density.columns.inputs import Input
from forest_density.fitting.model import Model
from forest_density.fitting.scored import score_rows
from forest_density.fitting.training import Training
from forest_density.margins.covariates.covariate import repeating
from forest_density.margins.scores.sums import MeanScores
from forest_density.support.errors import withheld_warnings
from forest_density.support.names import NONE
from forest_density.support.settings import Settings
from forest_density.tables.notes import Reading
from forest_density.tables.sparse import Table, dense_columns, take_rows


class Condition(NamedTuple):
    """Each array but the last two has an entry for each of the model's variables."""

    scores: MeanScores
    positions: np.ndarray  # among those of the `scores`; -1 for a category, and for a number that does not vary here
    # The share of a score's variance that is no noise of counting or rounding. The correlation of two scores is that of
    # what they measure times the root of the product of theirs. So a gene that is turned down seems to lose its links.
    reliabilities: np.ndarray
    alike: np.ndarray  # in a series, as `alike_in_series` gives them
    has_gaps: bool
    degrees_used: float  # by the covariates
    order: np.ndarray  # (rows,), that puts the rows of each group side by side
    group_ends: np.ndarray  # (groups + 1,), in that order

    def standardised(self, variables: np.ndarray) -> np.ndarray:
        """Shape (variables, rows), with zero at a gap."""
        values = self.scores.standardised(self.positions[variables])
        return values.take(self.order, axis=1) if len(self.group_ends) > 2 else values


def numbers_and_covariates(model: Model, given: Input) -> tuple[Table, pd.DataFrame]:
    """Returns need rows that follow on, so they are taken before the rows are divided."""
    (table, beside), numbers = model.schema.split(given), model.schema.numbers
    if numbers.transform == "log_returns":
        table, beside = numbers.transformed(dense_columns(table, numbers.names), np.ones((1, 1))), beside.iloc[1:]
    return table, beside[model.schema.covariates]


def condition_of(
    model: Model,
    table: Table,
    covariates: pd.DataFrame,
    rows: np.ndarray,
    groups: np.ndarray,
    serial: bool,
    n_jobs: int | None,
) -> Condition:
    """Of these `rows`. `groups` has a number for each row of the whole table."""
    schema, numbers, table = model.schema, model.schema.numbers, take_rows(table, rows)
    covariates = covariates.iloc[rows].set_axis(table.index)
    as_levels = [each.name for each in model.density.design.covariates if not each.knots]
    # A donor with one sample in each condition has no effect that these rows could show.
    unusable = [name for name in as_levels if not repeating(covariates[name].value_counts().to_numpy()).any()]
    kept = [name for name in covariates if name not in unusable and covariates[name].nunique() > 1]
    settings = Settings(
        transform=None if numbers.transform == "log_returns" else numbers.transform,
        variables=numbers.names,
        libraries=(model.parameters | schema.found).get("libraries", []),
        groups=[NONE],
        covariates=kept,
        categorical=[name for name in as_levels if name in kept],
        below_detection=numbers.columns.index[numbers["censored"]].tolist(),
        backend="cpu",
        n_jobs=n_jobs,
    )
    with withheld_warnings():  # the model's own fit gave them
        training = Training.of(Input(table, covariates, True, Reading(has_codes=True)), None, settings)
        scored = score_rows(replace(training, serial=serial))
    scores, margins = MeanScores(scored.scores.codes), scored.margins
    of_margins = margins.gathered(block.margin.reliabilities(training.conditions) for block in margins.blocks)
    reliabilities = np.minimum(of_margins, np.where(margins.discrete, scores.deviations**2, 1))
    positions, own_groups = pd.Index(training.schema.variables).get_indexer(schema.variables), groups[rows]
    return Condition(
        scores=scores,
        positions=positions,
        reliabilities=reliabilities[positions],
        alike=scored.alike_in_groups[positions],
        has_gaps=not scored.scores.complete,
        degrees_used=scored.degrees_used,
        order=np.argsort(own_groups[training.row_order], kind="stable"),
        group_ends=np.append(0, np.bincount(own_groups, minlength=groups.max() + 1).cumsum()),
    )
