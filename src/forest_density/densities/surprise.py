"""How unusual each row is, and which of its values fits the rest worst.

A log density would depend on the units, and its peaks would make a row of ties look ordinary. Instead,

    surprise = sum over the row's values of how far out each is  -  (min(c, typical c) + s) / 2,

less the same for a typical row. Here c is the row's log copula density under the whole model, and s that under its one
Student law on the scores. The minimum keeps a tight cluster of odd rows from vouching for itself. How far out a value
is counts its normal score and its distance in standard deviations alike. The form was chosen on generated tables.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, softmax

from forest_density.densities.copula import CopulaDensity
from forest_density.densities.residual.dichotomies import Dichotomies
from forest_density.densities.residual.law import Term, log_copula
from forest_density.densities.residual.student import Conditional, Student, log_student, stretch, unstretch
from forest_density.margins.cells import Cells, log_standard_normal
from forest_density.margins.covariates import Conditions
from forest_density.margins.sparse_cells import SparseCells
from forest_density.tables.arrays import deviation

DISTANCE_DEGREES = 4.0  # of the Student law that judges a distance, so that one wild value is not all that counts
NORMAL_REMOTENESS = 0.48  # the mean for a normal variable
USUAL_ROWS = 1000  # that each variable's own mean is taken over
BLAMED_REMOTENESS = (
    0.75  # share. A wrong value may be any value, which is a little more spread out than the right ones.
)
# Up to this many variables, the suspects of each row above this surprise are tried by the whole model.
TRIED_UP_TO = 50
TRIED_ABOVE = 1.5
SUSPECTS = 3
GRID = np.linspace(-4, 4, 65)  # of normal scores, over which an expected value is taken
COUNT_GRID = GRID[::2]  # for a large table of counts


class Yardstick(NamedTuple):
    """The `centres` and `spreads` (variables,) of the values, with a spread of zero where only the normal score counts.

    `usual` is each variable's mean remoteness, and `typical` holds the medians of c and of s for a complete row.
    """

    centres: np.ndarray
    spreads: np.ndarray
    usual: np.ndarray
    typical: np.ndarray

    @classmethod
    def of(cls, density: CopulaDensity, values: np.ndarray, conditions: Conditions, copulas: np.ndarray) -> "Yardstick":
        """`copulas` (2, rows) holds c and s for each row of `values`, which are in random order."""
        shares, margins = (~np.isnan(values)).mean(axis=1), density.margins
        yardstick = cls.of_scores(values.shape[1], typical_of(copulas, shares))
        plain = np.asarray(~np.isneginf(values).any(axis=0) & (not margins.conditional))
        plain[list(margins.categories)] = False
        if plain.any():
            own = values[:, plain]
            yardstick.centres[plain] = (np.nanmedian if np.isnan(own).any() else np.median)(own, axis=0)
            yardstick.spreads[plain] = deviation(own)
        values, conditions = values[:USUAL_ROWS], conditions[:USUAL_ROWS]
        found = yardstick.remoteness(values, margins.cells(values, conditions)[0], margins.categories, None)
        return yardstick._replace(
            usual=(np.nansum(found, axis=1) + NORMAL_REMOTENESS) / ((found == found).sum(axis=1) + 1)
        )

    @classmethod
    def of_scores(cls, variables: int, typical: np.ndarray) -> "Yardstick":
        """For continuous variables whose values are not at hand."""
        return cls(np.zeros(variables), np.zeros(variables), np.full(variables, NORMAL_REMOTENESS), typical)

    def remoteness(
        self, values: np.ndarray, cells: Cells, categories: dict[int, np.ndarray], left_out_of: int | None
    ) -> np.ndarray:
        """Shape (variables, rows), with NaN at the gaps. Fitted rows say how many rows they are `left_out_of`.

        A level is remote as far as it is rare. `categories` are those of `Margins`.
        """
        log_masses, means, variances = cells.moments()
        with np.errstate(all="ignore"):
            distances = np.where(self.spreads[:, None] > 0, ((values - self.centres) / self.spreads).T, means)
            squares = np.minimum(distances**2, 1e100)
        if left_out_of is not None:
            squares /= np.where(self.spreads[:, None] > 0, np.maximum(1 - squares / left_out_of, 1 / left_out_of), 1)
        remoteness = (means**2 + variances + (DISTANCE_DEGREES + 1) * np.log1p(squares / DISTANCE_DEGREES)) / 4
        for variable, shares in categories.items():
            remoteness[variable] = NORMAL_REMOTENESS + shares @ np.log(shares) - log_masses[variable]
        return remoteness


class HeldOut(NamedTuple):
    """What a fit knows of its own rows, each as if it had been left out of all the `rows`.

    `copulas` (2, rows) holds c and s, and `edges` (variables, rows) what each variable's edges add to the log density.
    """

    copulas: np.ndarray
    edges: np.ndarray
    rows: int

    def of(self, some: slice) -> "HeldOut":
        return HeldOut(self.copulas[:, some], self.edges[:, some], self.rows)


class Explanation(NamedTuple):
    """For each row: its surprise; the variable that fits worst, or -1; its value; and what the rest would expect."""

    surprise: np.ndarray
    variables: np.ndarray
    values: np.ndarray
    expected: np.ndarray


def surprise_of(remoteness: np.ndarray, copulas: np.ndarray, shares: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """For rows with this total `remoteness` beyond the usual, which have these `shares` of the variables."""
    unlike = shares * typical[:, None] - copulas
    return remoteness + (np.maximum(unlike[0], 0) + unlike[1]) / 2


def typical_of(copulas: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return np.median(copulas[:, shares > 0] / shares[shares > 0], axis=1)


def by_variable(by_edge: np.ndarray, pairs: np.ndarray, size: int) -> np.ndarray:
    """From (edges, rows) to the sum (variables, rows) over each variable's edges, in single precision."""
    places = pairs.ravel(), np.arange(pairs.size) // 2
    return sparse.csr_array((np.ones(pairs.size, np.float32), places), (size, len(pairs))) @ by_edge.astype(
        np.float32, copy=False
    )


def explain_rows(
    density: CopulaDensity,
    yardstick: Yardstick,
    values: np.ndarray,
    conditions: Conditions,
    n_jobs: int | None,
    held_out: HeldOut | None,
) -> Explanation:
    """`held_out` is None for new rows."""
    margins, (n, d) = density.margins, values.shape
    cells, jacobian = margins.cells(values, conditions)
    single = next((term for term in density.residual if not term.on_residuals), None)
    questions = Dichotomies(margins)
    split = questions.split(cells, conditions).T
    if held_out is not None:
        copulas, edges, left_out_of = held_out
    else:
        forest, left_out_of = density.forest, None
        edges = by_variable(
            np.array([forest.gain(child, cells) for child in forest.children]).reshape(-1, n), density.pairs, d
        )
        whole = density.log_density(values, conditions, n_jobs) - jacobian - cells.log_mass().sum(axis=0)
        copulas = np.array([whole, whole if single is None else log_copula(single.law, split, questions.discrete)])
    remoteness, shares = (
        yardstick.remoteness(values, cells, margins.categories, left_out_of),
        (~cells.gaps).mean(axis=0),
    )
    surprise = surprise_of(np.nansum(remoteness - yardstick.usual[:, None], axis=0), copulas, shares, yardstick.typical)

    fits = _Fits(density, single, cells, edges, split, questions)
    blame = np.where(cells.gaps, -np.inf, BLAMED_REMOTENESS * remoteness - fits.log_ratios)
    variables, expected = np.where(shares > 0, blame.argmax(axis=0), -1), np.full(n, np.nan)
    tried = np.flatnonzero((surprise > TRIED_ABOVE) & (d <= TRIED_UP_TO))
    if len(tried):
        suspects = np.argsort(-blame[:, tried], axis=0, kind="stable")[:SUSPECTS]
        own = values[tried], conditions[tried], suspects, np.take_along_axis(remoteness[:, tried], suspects, axis=0)
        variables[tried], expected[tried] = _try_suspects(density, *own, n_jobs)
    waiting = np.isnan(expected) & (variables >= 0)
    for variable in np.unique(variables[waiting]).tolist():
        rows = np.flatnonzero(waiting & (variables == variable))
        expected[rows] = fits.expected(variable, rows, conditions[rows].compact())
    return Explanation(surprise, variables, np.where(variables >= 0, values[np.arange(n), variables], np.nan), expected)


def expected_by_forest(
    density: CopulaDensity, variable: int, cells: Cells | SparseCells, rows: np.ndarray, conditions: Conditions
) -> np.ndarray:
    """The variable's mean in these `rows`, given its neighbours; or of a category, the likeliest level."""
    margins, grid = density.margins, COUNT_GRID if isinstance(cells, SparseCells) else GRID
    logs = log_standard_normal(grid) + density.forest.log_nearest(variable, grid, cells, rows)
    chances, values = softmax(logs, axis=1), margins.quantiles(variable, np.tile(grid, (len(rows), 1)), conditions)
    if variable in margins.categories:
        levels = np.arange(len(margins.categories[variable]) - 1)
        return np.einsum("sg,sgl->sl", chances, values[..., None] == levels).argmax(axis=1)
    return np.vecdot(chances, values)


def _try_suspects(
    density: CopulaDensity,
    values: np.ndarray,
    conditions: Conditions,
    suspects: np.ndarray,
    remoteness: np.ndarray,
    n_jobs: int | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The one of the `suspects` (any number, rows) without which each row fits best, and what is imputed for it."""
    quick = replace(density, residual=[term for term in density.residual if not term.on_residuals])  # the other is slow
    rows, blame = np.arange(len(values)), BLAMED_REMOTENESS * remoteness

    def without(variables: np.ndarray) -> np.ndarray:
        holed = values.copy()
        holed[rows, variables] = np.nan
        return holed

    for variables, out in zip(suspects, blame, strict=True):
        holed = without(variables)
        cells, jacobian = density.margins.cells(holed, conditions)
        out += quick.log_density(holed, conditions, n_jobs) - jacobian - cells.log_mass().sum(axis=0)
    worst = suspects[np.where(np.isnan(blame), -np.inf, blame).argmax(axis=0), rows]
    return worst, quick.impute(without(worst), conditions, n_jobs)[rows, worst]


class _Fits:
    """How each value fits the rest of its row, in closed form: under the forest, and under the `single` Student law.

    `log_ratios` (variables, rows) is its log density given the rest, over that given nothing.
    """

    def __init__(
        self,
        density: CopulaDensity,
        single: Term | None,
        cells: Cells,
        edges: np.ndarray,
        split: Cells,
        questions: Dichotomies,
    ) -> None:
        self._density, self._cells = density, cells
        ratios, totals = np.zeros((2, *cells.shape)), np.zeros((2, 1, cells.shape[1]))
        ratios[0], totals[0] = edges, edges.sum(axis=0, dtype=float) / 2
        self._means, self._spreads = np.zeros(cells.shape), np.ones(cells.shape)
        if single is None:
            totals[1] = -np.inf
        else:
            ratios[1], totals[1] = self._under(single.law, split, questions)
        self._shares = softmax(totals - ratios, axis=0)  # of the two, once the value is left out
        self.log_ratios = logsumexp(totals, axis=0) - logsumexp(totals - ratios, axis=0)

    def _under(self, law: Student, split: Cells, questions: Dichotomies) -> tuple[np.ndarray, np.ndarray]:
        """Every other cell stands in as its mean score. Also returns each row's log copula density."""
        (d, n), (points, logs) = self._cells.shape, stretch(split.means(), law.degrees)
        ratios, totals = np.zeros(split.shape), np.empty(n)
        for rows in law.batches(np.arange(n)):
            conditional, own = Conditional(law, points[rows]), split[rows]
            means, variances = conditional.each_given_the_rest(points[rows])
            totals[rows] = conditional.log_density + np.nansum(logs[rows], axis=1)
            squares, degrees = (points[rows] - means) ** 2 / variances, float(conditional.degrees.max())
            found = log_student(squares, np.log(variances), 1, degrees) + logs[rows]
            means, spreads, wide = unstretch(means, law.degrees), np.sqrt(variances), own.intervals
            found[wide] = own[wide].standardised(means[wide], spreads[wide]).log_mass() - own[wide].log_mass()
            ratios[rows] = np.where(own.gaps, 0, found)
            self._means[:, rows], self._spreads[:, rows] = means[:, :d].T, spreads[:, :d].T
        for variable, columns in questions.columns.items():
            ratios[:, variable] = ratios[:, columns].sum(axis=1)
        return ratios[:, :d].T, totals

    def expected(self, variable: int, rows: np.ndarray, conditions: Conditions) -> np.ndarray:
        """The conditional mean, or of a category the level that its neighbours in the forest make likeliest."""
        margins, of_forest = (
            self._density.margins,
            expected_by_forest(self._density, variable, self._cells, rows, conditions),
        )
        if variable in margins.categories:
            return of_forest
        own_scores = self._means[variable, rows, None] + self._spreads[variable, rows, None] * GRID
        of_single = margins.quantiles(variable, own_scores, conditions) @ softmax(log_standard_normal(GRID))
        shares, domains = self._shares[:, variable, rows], margins.domains
        return np.clip(shares[0] * of_forest + shares[1] * of_single, domains.low[variable], domains.high[variable])
