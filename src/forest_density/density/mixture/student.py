"""The multivariate Student-t law with a scatter of the form diag(variances) + loadings loadings'.

With d variables and r columns of loadings, Woodbury's identity makes everything cost d r^2, and no d x d matrix is
formed. In terms of factors: y = mean + (loadings f + sqrt(variances) noise) / sqrt(chi-square / degrees).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from forest_density.density.mixture.filtering import SCORE_LIMIT, Columns, FactorState, filter_intervals
from forest_density.density.mixture.inverse_roots import inverse_roots
from forest_density.density.noise import FACTORS, RESIDUALS, TAILS, Noise
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.compiled import double_log, fast_exp, jit_in_place

SERIES_UP_TO = 0.08  # where the series of (exp(t) - 1) / t and the formula are equally accurate, to 1e-10
MIN_VARIANCE = 1e-4  # of a score given all others; it keeps the density of a copied column finite
FEW_GAPS = 0.25  # of a row's values; up to this, it is quicker to take their part off a sum over all


def stretch(scores: np.ndarray, degrees: float) -> tuple[np.ndarray, np.ndarray]:
    """Map standard normal scores z to values y that follow Student's law to within 1%. The map is z^2 = (degrees - 1/2)
    log(1 + y^2 / degrees), whose slope and inverse are exact, as a mass of one needs. Also returns log(slope / phi(z)):
    adding it over the variables turns a log density of y into a log copula density."""
    limit = SCORE_LIMIT if scores.dtype == np.float64 else 8.0  # float32 overflows sooner
    values, logs = np.empty((2, scores.size), scores.dtype)
    _stretch(scores.ravel(), float(degrees), limit, values, logs)
    return values.reshape(scores.shape), logs.reshape(scores.shape)


@jit_in_place
def _stretch(scores: np.ndarray, degrees: float, limit: float, values: np.ndarray, logs: np.ndarray) -> None:
    rate = 1 / (degrees - 0.5)
    constant = math.log(degrees * rate * math.sqrt(2 * math.pi))
    for at in range(len(scores)):
        score = float(scores[at])
        score = limit if score > limit else -limit if score < -limit else score
        t = rate * score * score
        series = 1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t / 720))))
        ratio = degrees * rate * (series if t < SERIES_UP_TO else (fast_exp(t) - 1) / t)  # y^2 over z^2
        values[at] = score * math.sqrt(ratio)
        logs[at] = score * score * (0.5 + rate) - 0.5 * double_log(ratio) + constant


def unstretch(values: np.ndarray, degrees: float | np.ndarray) -> np.ndarray:
    return np.sign(values) * np.sqrt((degrees - 0.5) * np.log1p(values * values / degrees))


def log_student(
    distances: np.ndarray, log_determinant: float | np.ndarray, count: int | np.ndarray, degrees: float | np.ndarray
) -> np.ndarray:
    """The log density of `count` variables at these squared Mahalanobis distances."""
    constant = gammaln((degrees + count) / 2) - gammaln(degrees / 2) - count / 2 * np.log(degrees * math.pi)
    return constant - log_determinant / 2 - (degrees + count) / 2 * np.log1p(np.maximum(distances, 0) / degrees)


class Whitening(NamedTuple):
    """`root' root` is the factors' variance once the variables are known. With P = root loadings' / variances, the
    inverse of the scatter is diag(1 / variances) - P' P."""

    root: np.ndarray
    log_determinant: float


@dataclass(frozen=True)
class Student:
    """`mean` and `variances` are (d,), and `loadings` is (d, r). Methods take values (rows, d)."""

    degrees: float
    mean: np.ndarray
    variances: np.ndarray
    loadings: np.ndarray

    def __post_init__(self) -> None:
        # One memory layout, so that a law gives the same last digits before and after it is saved.
        for name in ("mean", "variances", "loadings"):
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name), float))

    @classmethod
    def from_matrix(cls, degrees: float, mean: np.ndarray, scatter: np.ndarray) -> "Student":
        eigenvalues, directions = np.linalg.eigh(scatter)
        least = max(eigenvalues[0], 1e-7)
        loadings = directions[:, 1:] * np.sqrt(np.maximum(eigenvalues[1:] - least, 0))
        return cls(degrees, mean.copy(), np.full(len(mean), least), loadings)  # EM goes on to move its own mean

    def with_degrees(self, degrees: float) -> "Student":
        law = replace(self, degrees=degrees)
        vars(law).update(whitening=self.whitening, _whole_precision=self._whole_precision)  # costly, and the same
        return law

    def matrix(self) -> np.ndarray:
        return np.diag(self.variances) + self.loadings @ self.loadings.T

    def part(self, variables: np.ndarray) -> "Student":
        return Student(self.degrees, self.mean[variables], self.variances[variables], self.loadings[variables])

    @cached_property
    def _whole_precision(self) -> np.ndarray:
        scaled = self.loadings / np.sqrt(self.variances)[:, None]
        return np.eye(scaled.shape[1]) + scaled.T @ scaled

    def factor_precisions(self, seen: np.ndarray) -> np.ndarray:
        """Shape (rows, r, r): those of the factors, given the variables that each row has `seen` (rows, d)."""
        precisions, most_gaps = 1 / self.variances, (~seen).sum(axis=1).max(initial=0)
        if FEW_GAPS * len(self.mean) <= most_gaps:
            return (self.loadings.T * (seen * precisions)[:, None]) @ self.loadings + np.eye(self.loadings.shape[1])
        gaps_first = np.argsort(seen, axis=1, kind="stable")[:, :most_gaps]
        lost, loadings = np.take_along_axis(~seen * precisions, gaps_first, axis=1), self.loadings[gaps_first]
        return self._whole_precision - (loadings.transpose(0, 2, 1) * lost[:, None]) @ loadings

    @cached_property
    def whitening(self) -> Whitening:
        (root,), (of_factors,) = inverse_roots(self._whole_precision[None])
        return Whitening(root, np.log(self.variances).sum() + of_factors)

    def distances(self, values: np.ndarray) -> np.ndarray:
        """In double precision, since the two terms nearly cancel where a variance is small."""
        centred = values - self.mean
        scaled = centred / self.variances
        projected = scaled @ self.loadings @ self.whitening.root.T
        return np.vecdot(scaled, centred) - np.vecdot(projected, projected)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Missing values are integrated out."""
        gaps, logs = np.isnan(values).any(axis=1), np.empty(len(values))
        if not gaps.all():
            logs = log_student(self.distances(values), self.whitening.log_determinant, len(self.mean), self.degrees)
        for rows in self.batches(np.flatnonzero(gaps)):
            logs[rows] = Conditional(self, values[rows]).log_density
        return logs

    def batches(self, rows: np.ndarray, drawn: int = 0) -> list[np.ndarray]:
        """As many rows at a time as a `Conditional` should be given, if so many values are `drawn` for each."""
        size = max(1, 2**21 // (len(self.mean) + self.loadings.size + drawn))
        return [rows[start : start + size] for start in range(0, len(rows), size)]


class Conditional:
    """For each row of `values` (rows, d), the Student law of its missing values given the others. `log_density` (rows,)
    is that of the values that it has. `means` and `variances()` have a meaning only at its gaps."""

    def __init__(self, law: Student, values: np.ndarray) -> None:
        self._law, seen = law, ~np.isnan(values)
        centred, counts = np.where(seen, values - law.mean, 0), seen.sum(axis=1)
        scaled = centred / law.variances
        # Rows with the same gaps share a root: the inverse of the Cholesky factor of I + loadings' precisions loadings.
        gaps = np.packbits(np.ascontiguousarray(seen), axis=1)
        _, firsts, self._kinds = np.unique(gaps.view(f"V{gaps.shape[1]}")[:, 0], return_index=True, return_inverse=True)
        self._shared_roots, of_factors = inverse_roots(law.factor_precisions(seen[firsts]))
        pulls, self._factors = scaled @ law.loadings, np.zeros((len(values), law.loadings.shape[1]))
        _add_factor_means(self._shared_roots, self._kinds, pulls, self._factors)
        distances = np.maximum(np.vecdot(scaled, centred) - np.vecdot(pulls, self._factors), 0)
        log_determinants = seen @ np.log(law.variances) + of_factors[self._kinds]
        self.log_density = log_student(distances, log_determinants, counts, law.degrees)
        self.degrees = law.degrees + counts.astype(float)
        self._inflation = (law.degrees + distances) / self.degrees

    @cached_property
    def _roots(self) -> np.ndarray:
        return self._shared_roots[self._kinds]

    def absorb(self, columns: np.ndarray, intervals: Intervals) -> np.ndarray:
        """Condition on the `intervals` (rows, columns) of normal scores too, as `filtering.py` does. Returns each row's
        log probability of them, over that under independence."""
        law = self._law
        self._shared_roots, self._kinds = self._roots, np.arange(len(self._roots))
        state = FactorState(self._factors, self._roots, self._inflation, self.degrees)
        taken = Columns(float(law.degrees), law.mean[columns], law.variances[columns], law.loadings[columns])
        return filter_intervals(state, taken, intervals)

    @cached_property
    def means(self) -> np.ndarray:
        return self._law.mean + self._factors @ self._law.loadings.T

    def variances(self) -> np.ndarray:
        """The diagonal of each row's scatter."""
        return self._inflation[:, None] * (self._law.variances + self._factor_variances())

    def _factor_variances(self) -> np.ndarray:
        return ((self._shared_roots @ self._law.loadings.T) ** 2).sum(axis=1)[self._kinds]

    def each_given_the_rest(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the scatter (rows, d) of each of the known `values`, given the row's other ones."""
        unique = self._law.variances
        variances = unique**2 / np.maximum(unique - self._factor_variances(), 1e-12)
        errors = (values - self.means) * variances / unique
        distances = (self._inflation * self.degrees)[:, None] - errors**2 / variances
        return values - errors, variances * np.maximum(distances, self._law.degrees) / (self.degrees[:, None] - 1)

    def draw_at(self, columns: np.ndarray, draws: int, noise: Noise) -> np.ndarray:
        """Shape (rows, any number, draws), for each row's own `columns` (rows, any number)."""
        law, (rows, count) = self._law, columns.shape
        loadings = law.loadings[columns] @ self._roots.mT
        found = loadings @ noise.normals(FACTORS, rows, loadings.shape[2], draws)
        found += np.sqrt(law.variances)[columns, None] * noise.normals(RESIDUALS, rows, count, draws)
        # The cube root of a chi-square over its degrees is nearly normal (Wilson and Hilferty, 1931).
        variances = 2 / (9 * self.degrees[:, None, None])
        roots = np.maximum(1 - variances + np.sqrt(variances) * noise.normals(TAILS, rows, 1, draws), 0.05)
        found *= np.sqrt(self._inflation[:, None, None] / (roots * roots * roots))
        return found + np.take_along_axis(self.means, columns, axis=1)[..., None]

    def draw(self, rng: np.random.Generator, count: int | None = None) -> np.ndarray:
        """A draw of all the columns for each row; or `count` draws for the only row."""
        law, rows = self._law, len(self.means) if count is None else count
        factors = (rng.standard_normal((rows, 1, law.loadings.shape[1])) @ self._roots)[:, 0]
        noise = factors @ law.loadings.T + np.sqrt(law.variances) * rng.standard_normal((rows, len(law.mean)))
        return self.means + noise * np.sqrt(self._inflation * self.degrees / rng.chisquare(self.degrees, rows))[:, None]


@jit_in_place
def _add_factor_means(roots: np.ndarray, kinds: np.ndarray, pulls: np.ndarray, means: np.ndarray) -> None:
    """For each row, root' root pull, with the triangular root of its kind."""
    for row in range(len(kinds)):
        root, pull, mean = roots[kinds[row]], pulls[row], means[row]
        for i in range(len(root)):
            line, whitened = root[i], 0.0
            for j in range(i + 1):
                whitened += line[j] * pull[j]
            for j in range(i + 1):
                mean[j] += line[j] * whitened
