"""A fitted model. `network` and `rows` say what follows from it, and `storage` keeps it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forest_density.columns.schema import Rows, Schema
from forest_density.density.base import Density
from forest_density.fitting.fitted_rows import ExplainedRows, LeftOutRows
from forest_density.fitting.links import LazyLinks, Links
from forest_density.margins.covariates.conditions import Conditions


class Forest(NamedTuple):
    """For each of the density's edges: its MI, its held-out gain a row, and the share of resamples that chose it.
    `curve[k]` is the held-out log-likelihood, in the model's units, with the first k edges that selection considered.
    It is empty where no rows were held out from the final density."""

    weights: np.ndarray
    gains: np.ndarray | None
    curve: np.ndarray
    max_tree_edges: int | None
    confidence: np.ndarray | None = None


@dataclass(frozen=True)
class Model:
    """A log density in the caller's units is that in the model's units plus a log Jacobian."""

    schema: Schema
    density: Density
    forest: Forest
    links: Links | LazyLinks | None = None  # the candidate pairs, if the fit kept them
    fitted_rows: LeftOutRows | ExplainedRows | None = None
    row_scores: np.ndarray | None = None  # each fitted row's log density as if it were left out, in the caller's order
    row_jacobians: np.ndarray | None = None
    row_depths: np.ndarray | None = None  # if the way back to the caller's units needs them
    row_labels: pd.Index | None = None
    heldout_jacobian: float = 0.0  # the mean over the held-out rows
    residual_gain: float = 0.0  # what the whole density adds to the forest's mean `row_scores`
    shortcuts: list[str] = field(default_factory=list)  # what the table's size kept from being fitted, in sentences
    parameters: dict[str, Any] = field(default_factory=dict)  # the estimator's arguments
    plan: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # those that the workflow's fit gave
    # What the covariates and the log depths of new rows are drawn from. Released files hold some real rows' instead.
    covariate_law: "Model | None" = None
    profiles: tuple[dict[str, list[Any]], np.ndarray | None] = ({}, None)
    # A released file is saved again as it was, so no later format need hold its rows and its oddities.
    contents: tuple[dict[str, Any], dict[str, np.ndarray]] | None = None

    @property
    def found_links(self) -> Links | None:
        return self.links.get() if isinstance(self.links, LazyLinks) else self.links

    @property
    def row_scores_in_table_units(self) -> np.ndarray | None:
        """In the units of the fitted table."""
        if self.row_scores is None or self.row_jacobians is None:
            return self.row_scores
        return self.row_scores + self.row_jacobians

    def conditions(self, rows: Rows) -> Conditions:
        return self.density.design.conditions(rows.beside, self.schema.numbers.depth_covariates(rows.depths))

    def log_offsets(self, rows: Rows) -> np.ndarray:
        """What turns the density's score into a log density in the model's units: the part of the `rows` that it does
        not see, less the log step of each rounded value that it gives a probability."""
        if not len(self.schema.rounding.variables):
            return rows.log_constants
        log_steps = self.schema.rounding.log_steps(rows.values)
        return rows.log_constants - np.nansum(log_steps, axis=1, where=~self.density.are_points(rows.values))

    def log_jacobians(self, rows: Rows) -> np.ndarray:
        """A value that scores a bare probability has none."""
        if not self.schema.numbers.steps:
            return np.zeros(len(rows.beside))
        densities = self.density.are_points(rows.values) | ~np.isnan(self.schema.rounding.log_steps(rows.values))
        return self.schema.log_slopes(rows).sum(axis=1, where=densities)
