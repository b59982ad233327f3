"""The first step of the default fit: margins, and with them the normal scores of the rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from forest_density.columns.correlated_rows import alike_in_series
from forest_density.columns.groups import alike_in_groups
from forest_density.dependence.pairs import Dependence
from forest_density.dependence.significance import Sampling
from forest_density.fitting.training import Training
from forest_density.margins.blocks import Margins, fit_margins
from forest_density.margins.margin import MarginData
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.table import DenseScores, ScoreTable
from forest_density.support.parallel import batches_within, thread_map
from forest_density.support.steps import ALL_AT_ONCE, Steps


class Scored(NamedTuple):
    """The first four fields are those of `MarginsFit`.

    Attributes
    ----------
    heldout, heldout_log_density
        The scores of the rows that the caller held out, if any, and their mean log density without edges.
    alike_in_groups : (variables,)
        For two variables, one plus the product of these is the design effect of correlated rows.
    depth_shares : (variables,)
        The share of the weight in a row's depth that each has.
    """

    margins: Margins
    scores: ScoreTable
    left_out: np.ndarray
    degrees_used: float
    heldout: ScoreTable | None
    heldout_log_density: float
    alike_in_groups: np.ndarray
    depth_shares: np.ndarray

    def dependence(self, n_jobs: int | None) -> Dependence:
        sampling = Sampling(float(self.scores.rows - self.degrees_used), self.alike_in_groups, self.depth_shares)
        return Dependence.of(self.scores, sampling, n_jobs)


def score_rows(training: Training, steps: Steps = ALL_AT_ONCE) -> Scored:
    schema, plan, n_jobs, values = training.schema, training.plan, training.settings.n_jobs, training.rows.values
    data = MarginData(
        values=sparse.csr_array(values.T) if sparse.issparse(values) else values.T,
        support=schema.support(),
        conditions=training.conditions,
        groups=training.groups,
        pool_priors=plan.pool_priors,
        score_type=plan.score_type,
        n_jobs=n_jobs,
        steps=steps,
    )
    margins, scores, left_out, degrees_used = fit_margins(schema, training.design, data)
    _ = scores.codes.shares  # built now, so that the shards of later steps need not each do so

    heldout, heldout_log_density = None, 0.0
    if (rows := training.heldout) is not None:
        conditions = training.design.conditions(rows.beside, schema.numbers.depth_covariates(rows.depths))
        heldout, jacobians = margins.score_table(rows.values, conditions, plan.score_type, n_jobs)
        heldout_log_density = float((jacobians + heldout.row_sums(Intervals.log_mass)).mean())

    return Scored(
        margins=margins,
        scores=scores,
        left_out=left_out,
        degrees_used=degrees_used,
        heldout=heldout,
        heldout_log_density=heldout_log_density,
        alike_in_groups=likeness_of_rows(scores, training),
        depth_shares=schema.numbers.depth_shares(schema.variables),
    )


def likeness_of_rows(scores: ScoreTable, training: Training) -> np.ndarray:
    """`alike_in_groups` or `alike_in_series`, of each variable's mean scores."""
    if training.groups is None and not training.serial:
        return np.zeros(len(scores))

    def likeness(part: slice) -> np.ndarray:
        means = scores.apply(Intervals.means, part)
        if training.groups is None:
            return alike_in_series(means[:, np.argsort(training.row_order)])
        return alike_in_groups(means, training.groups)

    parts = batches_within(len(scores), scores.rows)
    return np.concatenate([*thread_map(likeness, parts, training.settings.n_jobs, "Groups")])


def for_tests(table: Dependence, training: Training) -> Dependence:
    """The scores that links are tested on. Two random walks are worth a few rows however long they are, but their steps
    are independent. So in a series, each score is taken less what the row before predicts of it."""
    scores = table.scores
    if not training.serial or training.plan.dense_rows < training.plan.rows:
        return table
    intervals = scores.intervals()
    in_time = pd.DataFrame(intervals.means().T[np.argsort(training.row_order)])
    slopes = (in_time * in_time.shift()).sum() / (in_time.shift() ** 2).sum()
    steps = (in_time - slopes * in_time.shift()).rank()
    steps = ndtri(steps / (steps.count() + 1)).to_numpy().T[:, training.row_order]
    is_serial = (table.sampling.alike > 1) & ~np.isin(np.arange(len(scores)), list(scores.categories))
    whitened = Intervals(*(np.where(is_serial[:, None], steps, ends) for ends in (intervals.low, intervals.high)))
    scores = DenseScores(whitened, scores.discrete & ~is_serial, scores.categories, training.settings.n_jobs)
    return Dependence.of(scores, table.sampling._replace(alike=likeness_of_rows(scores, training)), table.n_jobs)
