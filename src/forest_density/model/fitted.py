"""A fitted model in the caller's units: the front end, and the forest behind it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from forest_density.graphs.edges import Edges
from forest_density.information.driver import Shard
from forest_density.model.default_fit import fit_default, shortlist_shard
from forest_density.model.forest import Forest
from forest_density.model.front_end import FrontEnd, Rows, fit_front_end
from forest_density.model.inputs import Input
from forest_density.model.paper_fit import PaperPairs, fit_paper
from forest_density.model.settings import Settings
from forest_density.model.training import Training
from forest_density.support.compiled import compile_notice
from forest_density.support.parallel import one_blas_thread


@dataclass(frozen=True)
class Model:
    """The forest's log densities are in the model's units. Those in the caller's have the log Jacobian of the transform
    added: `row_jacobians` for the fitted rows, and `heldout_jacobian` for the mean of the held-out ones."""

    front: FrontEnd
    forest: Forest
    row_jacobians: np.ndarray | None = None
    heldout_jacobian: float = 0.0

    @property
    def row_scores(self) -> np.ndarray | None:
        scores = self.forest.row_scores
        return scores if scores is None or self.row_jacobians is None else scores + self.row_jacobians

    def log_jacobians(self, values: np.ndarray) -> np.ndarray:
        """Of rows in the model's units. A cell that scores a probability has none."""
        preparation, forest = self.front.preparation, self.forest
        if not preparation.steps():
            return np.zeros(len(values))
        continuous = np.zeros(values.shape, dtype=bool)
        continuous[:, forest.order] = forest.density.are_points(forest.ordered(values))
        return preparation.log_slopes(values).sum(axis=1, where=continuous)

    def log_density(self, rows: Rows, n_jobs: int | None) -> np.ndarray:
        return self.forest.log_density(rows.values, rows.conditions, n_jobs) + self.log_jacobians(rows.values)

    def impute(self, given: Input, n_jobs: int | None) -> pd.DataFrame:
        """The variables, with their gaps filled. What was given is copied, and not sent there and back."""
        rows, preparation = self.front.rows(given), self.front.preparation
        gaps, returns = np.isnan(rows.values), preparation.transform == "log_returns"
        means = self.forest.impute(rows.values, rows.conditions, n_jobs)
        filled = preparation.undo(means, rows.depths, gaps | returns, drawn=False)
        if preparation.steps() and not returns:
            original = preparation.kept_part(self.front.named_like_ours(given).numbers(self.front.names))
            filled = np.where(gaps, filled, original.to_numpy())
        return pd.DataFrame(filled, rows.table.index, rows.table.columns)


def _training(given: Input, heldout: Input | None, settings: Settings) -> tuple[FrontEnd, Rows, Rows | None, Training]:
    front, rows, roles = fit_front_end(given, settings)
    heldout_rows = None if heldout is None else front.rows(heldout)
    return front, rows, heldout_rows, Training.of(front, rows, heldout_rows, roles, settings)


def compare_pairs(given: Input, heldout: Input | None, settings: Settings, shard: Shard) -> Edges:
    """One shard of the step of a fit that looks at all pairs."""
    training = _training(given, heldout, settings)[-1]
    with one_blas_thread():
        return shortlist_shard(training, shard) if settings.density == "copula" else PaperPairs(training).compare(shard)


def fit_model(given: Input, heldout: Input | None, settings: Settings, shards: Edges | None = None) -> Model:
    """`shards` is the joined result of `compare_pairs`, if other jobs have done that."""
    front, rows, heldout_rows, training = _training(given, heldout, settings)
    training.warn()
    with one_blas_thread(), compile_notice():
        forest = (fit_default if settings.density == "copula" else fit_paper)(training, shards)
    values, split = rows.values, training.split(len(rows.table))
    selected_on = values[split.heldout] if split else None if heldout_rows is None else heldout_rows.values
    if forest.row_scores is not None:
        forest = replace(forest, row_scores=forest.row_scores + forest.idle.log_probability(values))
    if selected_on is not None:
        forest = replace(forest, curve=forest.curve + forest.idle.log_probability(selected_on).mean())
    model = Model(front, forest)
    if not front.preparation.steps():
        return model
    heldout_jacobian = 0.0 if selected_on is None else float(model.log_jacobians(selected_on).mean())
    return replace(model, row_jacobians=model.log_jacobians(values), heldout_jacobian=heldout_jacobian)
