"""The default density: fitted margins, a forest of pair densities on their normal scores, and the residual law.

With z_v the normal score of x_v under its margin p_v, and phi the standard normal density, the forest alone is

    p(x) = prod_v [ p_v(x_v) / phi(z_v) ] * prod_v q_v(z_v | z_parent(v)).

The first product is the Jacobian of x -> z, and each q_v is normalised, so the mass is one. Where x_v is a tie or a
count, z_v is an interval: it has no Jacobian, and q_v is its probability. The residual law is what is mixed
with the second product: the further parents of `parents/law.py`, and the Student laws of `residual/law.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import ndtri, softmax

from forest_density.densities.density import Density
from forest_density.densities.finite.draws import draw_values
from forest_density.densities.finite.inference import FiniteInference
from forest_density.densities.finite.tables import NO_STATE, FiniteTables
from forest_density.densities.grown import GrownLaw
from forest_density.densities.inference import Inference
from forest_density.densities.pairs.laws import PAIR_LAWS, NormalMixture, PairLaw
from forest_density.densities.parents.law import FurtherParents
from forest_density.densities.residual.law import Term, log_copula
from forest_density.densities.score_forest import ScoreForest
from forest_density.densities.surprise import Baseline, Explanation, RowDependence, explain_scores
from forest_density.density.indicators import Indicators
from forest_density.density.mixture.student import Student
from forest_density.margins.blocks import Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.covariates.design import Design
from forest_density.margins.scores.distinct import DistinctRows
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.parallel import batches, one_blas_thread, thread_map
from forest_density.support.records import Record, require

_BATCH_NUMBERS = 2**23  # grid points and particles, over all unknown scores, that one batch of rows may hold
_BATCH_ROWS, _BATCH_ROWS_WITH_GAPS = 8192, 512  # at most, so that a narrow table still fills the threads
EXPLAINED_VALUES = 2**21  # at a time; each takes about twenty numbers
_SAMPLING_REFINEMENT = 4  # a draw is uniform around its grid point, which shows more than a sum's error does
LEAST_SHARE = 5e-4  # a part of the mixture with less of a row's posterior is left out of its means
_NUMBERS_A_VALUE = 4  # its interval, and what the Student laws make of that
_POINTS_BELOW_DETECTION = 32  # of equal probability, over which such an interval's mean is taken


@dataclass(frozen=True)
class CopulaDensity(Density):
    """`laws[e]` is the law of the scores of `pairs[e]`. The Student laws in `residual` are of the `linked` variables,
    or of all if that is None."""

    kind = "copula"
    takes_intervals = True
    margins: Margins
    pairs: np.ndarray
    laws: list[PairLaw]
    residual: list[Term] = field(default_factory=list)
    linked: np.ndarray | None = None
    grown: GrownLaw | None = None
    least_share: float = LEAST_SHARE

    def to_record(self) -> dict[str, Any]:
        edges = {kind: [at for at, law in enumerate(self.laws) if isinstance(law, kind)] for kind in PAIR_LAWS}
        return {
            "margins": self.margins.to_record(),
            "pair_laws": [
                {"kind": kind.kind, "edges": np.array(some), "laws": kind.to_record([self.laws[at] for at in some])}
                for kind, some in edges.items()
                if some
            ],
            "residual": [term.to_record() for term in self.residual],
            "linked": self.linked,
            "further_parents": self.grown and self.grown.to_record(),
        }

    @classmethod
    def from_record(cls, record: Record, pairs: np.ndarray, variables: int) -> Self:
        margins, kinds = Margins.from_record(record.part("margins"), variables), {kind.kind: kind for kind in PAIR_LAWS}
        by_edge: dict[int, PairLaw] = {}
        for part in record.parts("pair_laws"):
            laws = kinds[part["kind"]].from_record(part.part("laws"))
            by_edge |= dict(zip(part.integers("edges", len(laws)).tolist(), laws, strict=True))
        laws, continuous = [by_edge[edge] for edge in range(len(pairs))], ~margins.discrete[pairs].any(axis=1)
        require(all(isinstance(laws[edge], NormalMixture) for edge in np.flatnonzero(continuous)), "pair laws")
        linked = record.integers("linked", None, below=variables) if record.has("linked") else None
        require(linked is None or (np.diff(linked) > 0).all(), "residual law")
        density = cls(margins, pairs, laws, linked=linked)
        columns = len(density.questions.discrete)
        density = replace(density, residual=[Term.from_record(term, columns) for term in record.parts("residual")])
        if record.has("further_parents"):
            grown = FurtherParents.from_record(record.part("further_parents"), density.forest, margins)
            density = replace(density, grown=grown)
        require(sum(part.weight for part in (*density.residual, density.grown) if part) < 1, "residual law")
        return density

    @cached_property
    def forest(self) -> ScoreForest:
        return ScoreForest(self.pairs, self.laws, len(self.margins))

    @cached_property
    def questions(self) -> Indicators:
        return Indicators(self.margins, np.arange(len(self.margins)) if self.linked is None else self.linked)

    @cached_property
    def finite_tables(self) -> FiniteTables | None:
        return FiniteTables.of(self)

    @property
    def forest_alone(self) -> "CopulaDensity":
        return replace(self, residual=[], linked=None, grown=None)

    @property
    def single_law(self) -> Student | None:
        return self.residual[0].law if self.residual else None

    @property
    def design(self) -> Design:
        return self.margins.design

    @property
    def level_counts(self) -> dict[int, int]:
        return {variable: len(shares) - 1 for variable, shares in self.margins.categories.items()}

    def are_points(self, values: np.ndarray) -> np.ndarray:
        points = ~np.isnan(values)
        for variable in np.flatnonzero(self.margins.discrete).tolist():
            points[:, variable] &= self.margins.are_points(variable, values[:, variable])
        return points

    def as_observed(self, values: np.ndarray) -> np.ndarray:
        return np.where(values <= self.margins.detection_limits, -np.inf, values)

    def without_covariates(self, variable: int, values: np.ndarray, conditions: Conditions) -> np.ndarray:
        return self.margins.intervals_of(variable, values, conditions).means() if self.design.all else values

    def quantiles_given(self, x: int, y: int, values: np.ndarray, levels: np.ndarray) -> np.ndarray | None:
        if self.design.all:
            return None
        given = np.tile(self.margins.intervals_of(x, values, Conditions.none(len(values))).means(), len(levels))
        residuals, law = np.repeat(ndtri(levels), len(values)), self.forest.law_from(x, y)
        scores = law.scores_with(Intervals.points(given), residuals, tolerance=1e-3)
        return self.margins.quantiles(y, scores[None], Conditions.none(1)).reshape(len(levels), -1)

    def _grid_sizes(self, refinement: float = 1.0) -> np.ndarray:
        """The states of a discrete variable are its intervals, however sharp its regression is."""
        least = 0.0 if self.grown is None else self.grown.precisions() * ~self.margins.discrete
        return self.forest.grid_sizes(refinement, least)

    def _each_batch(
        self,
        intervals: Intervals,
        conditions: Conditions,
        use: Callable[[np.ndarray, Inference], None],
        n_jobs: int | None,
        *,
        for_means: bool,
    ) -> None:
        """Call `use` with batches of row numbers, and their inference. Complete rows go apart from those with gaps."""
        d, unknown = len(intervals), intervals.gaps
        complete, incomplete = np.flatnonzero(~unknown.any(axis=0)), np.flatnonzero(unknown.any(axis=0))
        size = min(_BATCH_ROWS, _BATCH_NUMBERS // (_NUMBERS_A_VALUE * d))
        parts, sizes = [complete[part] for part in batches(len(complete), size)], np.zeros(d, dtype=int)
        if len(incomplete):
            sizes, messages = self._grid_sizes(), 1 + np.bincount(self.pairs.ravel(), minlength=d)
            numbers_a_row = np.einsum("v,vs->s", sizes * messages, unknown).max() + _NUMBERS_A_VALUE * d
            if self.grown is not None:
                numbers_a_row += self.grown.numbers_a_row(gaps=unknown.sum(axis=0).max())
            size = min(_BATCH_ROWS_WITH_GAPS, _BATCH_NUMBERS // numbers_a_row)
            same_gaps_together = np.lexsort(np.packbits(unknown[:, incomplete], axis=0))
            incomplete = incomplete[same_gaps_together]
            parts += [incomplete[part] for part in batches(len(incomplete), size)]

        def infer(rows: np.ndarray) -> None:
            some = conditions[rows].compact()
            use(rows, Inference(self, intervals[:, rows], some, grid_sizes=sizes, for_means=for_means))

        list(thread_map(infer, parts, n_jobs, "Imputing" if for_means else "Scoring"))

    def log_density(self, values: np.ndarray, conditions: Conditions, n_jobs: int | None) -> np.ndarray:
        """Missing values are integrated out."""
        intervals, jacobians = self.margins.intervals(values, conditions)
        return jacobians + self._log_of_scores(intervals, conditions, n_jobs)

    def score_table(self, values: Any, conditions: Conditions, n_jobs: int | None) -> ScoreTable:
        return self.margins.score_table(values, conditions, "float32", n_jobs)[0]

    def log_copula(self, intervals: Intervals, conditions: Conditions, n_jobs: int | None) -> np.ndarray:
        """Each row's log density over that under independence."""
        return self._log_of_scores(intervals, conditions, n_jobs) - intervals.log_mass().sum(axis=0)

    def _log_of_scores(self, intervals: Intervals, conditions: Conditions, n_jobs: int | None) -> np.ndarray:
        distinct = DistinctRows.of(intervals.T, self.margins.discrete, conditions.strata)
        logs = np.empty(len(distinct.counts))

        def keep(rows: np.ndarray, inference: Inference) -> None:
            logs[rows] = inference.log_density()

        self._each_batch(intervals[:, distinct.firsts], conditions[distinct.firsts], keep, n_jobs, for_means=False)
        return logs[distinct.of_rows]

    def explain(
        self, values: np.ndarray, conditions: Conditions, baseline: Baseline, n_jobs: int | None
    ) -> Explanation:
        if baseline.by_forest_alone and (self.residual or self.grown):
            return self.forest_alone.explain(values, conditions, baseline, n_jobs)
        parts, questions, law = [], self.questions, self.single_law
        for rows in batches(len(values), EXPLAINED_VALUES // len(self.margins)):
            scores, _ = self.margins.score_table(values[rows], conditions[rows])
            copulas = np.array([self.log_copula(scores.intervals(), conditions[rows], n_jobs)] * 2)
            if law is not None:
                split = questions.split(scores.intervals(), conditions[rows]).T
                copulas[1] = log_copula(law, split, questions.discrete)
            gains = [self.forest.gain(child, scores).astype(np.float32) for child in self.forest.children]
            found = explain_scores(
                self,
                scores,
                values=values[rows],
                conditions=conditions[rows],
                baseline=baseline,
                dependence=RowDependence(copulas, edge_gains=gains.__getitem__),
                n_jobs=n_jobs,
            )
            parts.append(found)
        return Explanation.join(parts)

    def impute(self, values: np.ndarray, conditions: Conditions, n_jobs: int | None) -> np.ndarray:
        filled, incomplete = values.copy(), np.flatnonzero(~np.isfinite(values).all(axis=1))
        values, conditions = values[incomplete], conditions[incomplete]
        intervals, means = self.margins.intervals(values, conditions)[0], np.zeros(values.shape)
        with_gaps = np.flatnonzero(intervals.gaps.any(axis=0))
        if len(with_gaps) and (tables := self.finite_tables) is not None:
            listed = (intervals.gaps | (tables.states_of(intervals) != NO_STATE)).all(axis=0)[with_gaps]
            means[with_gaps[listed]] = self._finite_means(tables, intervals[:, with_gaps[listed]], n_jobs)
            with_gaps = with_gaps[~listed]

        def fill(rows: np.ndarray, inference: Inference) -> None:
            means[with_gaps[rows]] = inference.means().T

        self._each_batch(intervals[:, with_gaps], conditions[with_gaps], fill, n_jobs, for_means=True)
        undetected = np.isneginf(values.T)
        for node in np.flatnonzero(undetected.any(axis=1)).tolist():
            rows = undetected[node]
            means[rows, node] = self._means_below_detection(node, intervals[:, rows], conditions[rows])
        filled[incomplete] = np.where(np.isfinite(values), values, means)
        return filled

    def _finite_means(self, tables: FiniteTables, intervals: Intervals, n_jobs: int | None) -> np.ndarray:
        """Shape (rows, variables)."""

        def infer(rows: slice) -> np.ndarray:
            return FiniteInference(self, tables, intervals[:, rows], Conditions.none(rows.stop - rows.start)).means().T

        parts = batches(intervals.shape[1], min(_BATCH_ROWS_WITH_GAPS, _BATCH_NUMBERS // tables.chances.size))
        return np.vstack([np.empty((0, len(intervals))), *thread_map(infer, parts, n_jobs, "Imputing")])

    def _means_below_detection(self, node: int, intervals: Intervals, conditions: Conditions) -> np.ndarray:
        """Where in its interval the score lies is judged by its neighbours in the forest."""
        points = intervals[node, :, None].at((np.arange(_POINTS_BELOW_DETECTION) + 0.5) / _POINTS_BELOW_DETECTION)
        logs = self.forest.log_neighbours(node, points, intervals, np.arange(len(points)))
        return np.vecdot(softmax(logs, axis=1), self.margins.quantiles(node, points, conditions))

    def sample(self, rng: np.random.Generator, conditions: Conditions, given: np.ndarray | None = None) -> np.ndarray:
        d, count = len(self.margins), len(conditions)
        row = np.full(d, np.nan) if given is None else given
        if not count:
            return np.empty((0, d))
        if given is None and (tables := self.finite_tables) is not None:
            with one_blas_thread():
                return draw_values(self, tables, count, rng)
        intervals = self.margins.intervals(row[None], conditions[:1])[0]
        with one_blas_thread():
            scores = self._draw_scores(intervals, conditions, rng)
        draws = np.tile(row, (count, 1))
        for variable in np.flatnonzero(np.isnan(row)).tolist():
            draws[:, variable] = self.margins.draw(variable, scores[variable], conditions)
        return draws

    def _inference_for_draws(self, intervals: Intervals, conditions: Conditions) -> Inference:
        return Inference(self, intervals, conditions[:1], grid_sizes=self._grid_sizes(_SAMPLING_REFINEMENT))

    def _draw_scores(self, intervals: Intervals, conditions: Conditions, rng: np.random.Generator) -> np.ndarray:
        return self._inference_for_draws(intervals, conditions).sample(rng, conditions)
