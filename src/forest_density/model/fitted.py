"""A fitted model in the caller's units: the front end, and the forest behind it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from forest_density.graphs.edges import Edges
from forest_density.information.driver import Shard
from forest_density.model.default_fit import fit_default, shortlist_shard
from forest_density.model.explaining import explanation_table, joined
from forest_density.model.forest import Forest
from forest_density.model.front_end import FrontEnd, Rows, fit_front_end
from forest_density.model.inputs import Input
from forest_density.model.paper_fit import PaperPairs, fit_paper
from forest_density.model.settings import Settings
from forest_density.model.training import Part, Training
from forest_density.support.compiled import compile_notice
from forest_density.support.parallel import one_blas_thread
from forest_density.tables.beside import with_columns


@dataclass(frozen=True)
class Model:
    """The forest's log densities are in the model's units. Those in the caller's have the log Jacobian of the transform
    added: `row_jacobians` for the fitted rows, and `heldout_jacobian` for the mean of the held-out ones.

    `row_sizes` are the fitted rows' depths under log ratios, and `row_labels` their labels unless it came from a file.
    """

    front: FrontEnd
    forest: Forest
    row_jacobians: np.ndarray | None = None
    heldout_jacobian: float = 0.0
    row_sizes: np.ndarray | None = None
    row_labels: pd.Index | None = None

    @property
    def row_scores(self) -> np.ndarray | None:
        scores = self.forest.row_scores
        return scores if scores is None or self.row_jacobians is None else scores + self.row_jacobians

    def log_jacobians(self, rows: Rows) -> np.ndarray:
        """A cell that scores a probability has none."""
        preparation, forest, values = self.front.preparation, self.forest, rows.values
        if not preparation.steps():
            return np.zeros(len(rows.table))
        continuous = np.zeros(values.shape, dtype=bool)
        continuous[:, forest.order] = forest.density.are_points(forest.ordered(values))
        numbers = self.front.numbers
        return preparation.log_slopes(values[:, numbers], rows.depths).sum(axis=1, where=continuous[:, numbers])

    def log_density(self, rows: Rows, n_jobs: int | None) -> np.ndarray:
        logs = [self.forest.log_density(part.values, part.conditions, n_jobs) for part in rows.dense_parts()]
        return np.concatenate(logs) + self.log_jacobians(rows)

    def explain(self, rows: Rows | None, n_jobs: int | None) -> pd.DataFrame:
        """Of the fitted rows, if there are no others."""
        if rows is None:
            return explanation_table(self.front, self.forest.explain(None, n_jobs), self.row_sizes, self.row_labels)
        found = joined([self.forest.explain(Part(part.values, part.conditions), n_jobs) for part in rows.dense_parts()])
        return explanation_table(self.front, found, rows.depths, rows.table.index)

    def impute(self, given: Input, n_jobs: int | None) -> pd.DataFrame:
        """The variables, with their gaps filled. What was given is copied, and not sent there and back."""
        front, preparation, rows = self.front, self.front.preparation, self.front.rows(given).dense()
        means = self.forest.impute(rows.values, rows.conditions, n_jobs)
        numbers = means[:, front.numbers]
        if preparation.transform == "log_returns":
            filled = preparation.undo(numbers, None, np.ones(numbers.shape, dtype=bool), drawn=False)
        else:
            original = preparation.kept_part(front.parts(given)[0]).to_numpy()
            gaps = np.isnan(original)
            filled = np.where(gaps, preparation.undo(numbers, rows.depths, gaps, drawn=False), original)
        levels = {
            each.name: each.filled(rows.beside[each.name], means[:, front.names.index(each.name)])
            for each in front.categories
        }
        table = with_columns(pd.DataFrame(filled, rows.table.index, preparation.columns), pd.DataFrame(levels))
        return table[front.names] if levels else table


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
    model, split = Model(front, forest), training.split()
    constants, jacobians = forest.idle.log_probability(rows.values), model.log_jacobians(rows)
    on_heldout = np.zeros((2, 1))
    if heldout_rows is not None:
        on_heldout = np.array([forest.idle.log_probability(heldout_rows.values), model.log_jacobians(heldout_rows)])
    elif split is not None:
        on_heldout = np.array([constants, jacobians])[:, training.row_order[split.heldout]]
    row_scores = None if forest.row_scores is None else forest.row_scores + constants
    forest = replace(forest, row_scores=row_scores, curve=forest.curve + on_heldout[0].mean())
    sizes = None if front.preparation.ratio is None else rows.depths
    own_jacobians = jacobians if front.preparation.steps() else None
    return Model(front, forest, own_jacobians, float(on_heldout[1].mean()), sizes, rows.table.index)
