"""What every density on a forest offers."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NoReturn, Self

import numpy as np

from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.covariates.design import Design
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.errors import InputError
from forest_density.support.records import Record


class Density(ABC):
    """Methods take `values` (rows, variables) in the model's units, and the `conditions` of those rows. A gap is NaN,
    and a value below detection is minus infinity. What is not abstract here is what holds of a plain density, which
    takes neither."""

    kind: ClassVar[str]  # its name in a model file
    takes_intervals: ClassVar[bool] = False  # and so ties, levels, counts and gaps
    pairs: np.ndarray  # (edges, 2)

    @abstractmethod
    def log_density(self, values: np.ndarray, conditions: Conditions, n_jobs: int | None) -> np.ndarray: ...

    @abstractmethod
    def sample(self, rng: np.random.Generator, conditions: Conditions, given: np.ndarray | None = None) -> np.ndarray:
        """A row for each row of the `conditions`. `given` is one row, NaN where a value is to be drawn. With it, all
        the conditions must be the same."""

    @abstractmethod
    def to_record(self) -> dict[str, Any]:
        """All but the `pairs`."""

    @classmethod
    @abstractmethod
    def from_record(cls, record: Record, pairs: np.ndarray, variables: int) -> Self: ...

    @property
    def design(self) -> Design:
        return Design([])

    @property
    def training_rows(self) -> np.ndarray | None:
        """If the density is made of them."""
        return None

    @property
    def level_counts(self) -> dict[int, int]:
        """Of the variables that are categories."""
        return {}

    def are_points(self, values: np.ndarray) -> np.ndarray:
        """Marks the `values` that score a density."""
        return ~np.isnan(values)

    def as_observed(self, values: np.ndarray) -> np.ndarray:
        """Drawn `values`, with minus infinity where they are below detection."""
        return values

    def without_covariates(self, variable: int, values: np.ndarray, conditions: Conditions) -> np.ndarray:
        """One variable's `values` (rows,) as they are; or their mean scores, if covariates move them."""
        return values

    def score_table(self, values: Any, conditions: Conditions, n_jobs: int | None) -> ScoreTable:
        """The intervals of the `values`, which are sparse if those are."""
        needs_the_default("The activity of modules")

    def impute(self, values: np.ndarray, conditions: Conditions, n_jobs: int | None) -> np.ndarray:
        """Each missing or undetected value becomes its conditional mean, and each level the likeliest."""
        needs_the_default("impute")

    def draw_missing(
        self,
        values: np.ndarray,
        conditions: Conditions,
        count: int,
        rng: np.random.Generator | None,
        n_jobs: int | None,
    ) -> np.ndarray:
        """Shape (count, rows, variables): copies of the `values`, each with a joint draw for the missing and censored
        ones of each row. Without an `rng` the draws are stratified, and a row's do not depend on the other rows."""
        needs_the_default("Drawing missing values")


def needs_the_default(purpose: str) -> NoReturn:
    raise InputError(f"{purpose} needs the default model. Fit again with density='copula'.")
