"""The multivariate Student-t law with a scatter of the form diag(variances) + loadings loadings'.

With d variables and r columns of loadings, Woodbury's identity makes everything cost d r^2, and no d x d matrix is
formed. In terms of factors: y = mean + (loadings f + sqrt(variances) noise) / sqrt(chi-square / degrees).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from forest_density.density.mixture.filtering import Columns, FactorState, filter_intervals
from forest_density.density.noise import FACTORS, RESIDUALS, TAILS, Noise
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.compiled import jit_in_place
from forest_density.support.parallel import batches

MIN_VARIANCE = 1e-4  # of a score given all others; it keeps the density of a copied column finite


def log_student(
    distances: np.ndarray, log_determinant: float | np.ndarray, count: int | np.ndarray, degrees: float | np.ndarray
) -> np.ndarray:
    """The log density of `count` variables at these squared Mahalanobis distances."""
    constant = gammaln((degrees + count) / 2) - gammaln(degrees / 2) - count / 2 * np.log(degrees * math.pi)
    return constant - log_determinant / 2 - (degrees + count) / 2 * np.log1p(np.maximum(distances, 0) / degrees)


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
        return cls(degrees, mean, np.full(len(mean), least), loadings)

    def matrix(self) -> np.ndarray:
        return np.diag(self.variances) + self.loadings @ self.loadings.T

    def part(self, variables: np.ndarray) -> "Student":
        return Student(self.degrees, self.mean[variables], self.variances[variables], self.loadings[variables])

    @cached_property
    def factor_precision(self) -> np.ndarray:
        """Given all the variables."""
        return np.eye(self.loadings.shape[1]) + self.loadings.T @ (self.loadings / self.variances[:, None])

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Missing values are integrated out."""
        return np.concatenate(
            [[], *(Conditional(self, values[rows]).log_density for rows in self.batches(np.arange(len(values))))]
        )

    def batches(self, rows: np.ndarray, drawn: int = 0) -> list[np.ndarray]:
        """As many rows at a time as a `Conditional` should be given, if so many values are `drawn` for each."""
        return [rows[part] for part in batches(len(rows), 2**21 // (len(self.mean) + self.loadings.size + drawn))]


class Conditional:
    """For each row of `values` (rows, d), the Student law of its missing values given the others. `log_density` (rows,)
    is that of the values that it has. `means` and `variances()` have a meaning only at its gaps."""

    def __init__(self, law: Student, values: np.ndarray) -> None:
        self._law, missing = law, np.isnan(values)
        centred, counts = np.where(missing, 0, values - law.mean), (~missing).sum(axis=1)
        # A root is the inverse of the Cholesky factor of the factors' precision. Rows with one pattern share it.
        patterns = missing[:1] if (missing == missing[0]).all() else missing
        lacking = np.argsort(~patterns, axis=1, kind="stable")[:, : patterns.sum(axis=1).max()]
        lost = law.loadings[lacking] * np.sqrt(np.take_along_axis(patterns / law.variances, lacking, axis=1))[..., None]
        lowers = np.linalg.cholesky(law.factor_precision - lost.mT @ lost)
        self._roots = np.zeros(lowers.shape)
        _invert_lower_triangles(lowers, self._roots)

        whitened = ((centred / law.variances) @ law.loadings)[:, None] @ self._roots.mT
        self._factors = (whitened @ self._roots)[:, 0]
        self.distances = np.maximum(np.vecdot(centred / law.variances, centred) - (whitened**2).sum(axis=(1, 2)), 0)
        log_determinants = ~patterns @ np.log(law.variances) + 2 * np.log(lowers.diagonal(0, 1, 2)).sum(axis=1)
        self.log_density = log_student(self.distances, log_determinants, counts, law.degrees)
        self.degrees = law.degrees + counts.astype(float)
        self._inflation = (law.degrees + self.distances) / self.degrees

    def absorb(self, columns: np.ndarray, intervals: Intervals) -> np.ndarray:
        """Condition on the `intervals` (rows, columns) of normal scores too, as `filtering.py` does. Returns each row's
        log probability of them, over that under independence."""
        law = self._law
        self._roots = np.repeat(self._roots, len(intervals) // len(self._roots), axis=0)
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
        return ((self._roots @ self._law.loadings.T) ** 2).sum(axis=1)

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
def _invert_lower_triangles(lowers: np.ndarray, found: np.ndarray) -> None:
    """`found` starts as zeros. NumPy inverts no triangle as such, and takes three times as long."""
    for at in range(len(lowers)):
        for i in range(lowers.shape[1]):
            line = found[at, i]
            line[i] = 1 / lowers[at, i, i]
            for k in range(i):
                factor, earlier = lowers[at, i, k] * line[i], found[at, k]
                for j in range(k + 1):
                    line[j] -= factor * earlier[j]
