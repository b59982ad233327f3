"""The mixture as a density of the variables' scores. Missing values are integrated out in closed form."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from forest_density.density.indicators import MixtureColumns, from_indicators
from forest_density.density.mixture.components import Component, condition, log_components
from forest_density.density.mixture.stretch import unstretch
from forest_density.density.mixture.student import Conditional
from forest_density.density.noise import WITHIN, Noise
from forest_density.margins.blocks import Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.records import Record, require


@dataclass(frozen=True)
class Mixture:
    """The first of the `components` has the factors, and any others are clusters. Their weights add up to the mixture's
    own in the whole density. The variables that are not among the `columns` are independent."""

    margins: Margins
    columns: MixtureColumns
    components: list[Component]

    @classmethod
    def empty(cls, margins: Margins) -> "Mixture":
        return cls(margins, MixtureColumns(margins, np.empty(0, int)), [])

    def to_record(self) -> dict[str, Any]:
        return {"linked": self.columns.variables, "residual": [each.to_record() for each in self.components]}

    @classmethod
    def from_record(cls, record: Record, margins: Margins) -> "Mixture":
        linked = (
            record.integers("linked", None, below=len(margins)) if record.has("linked") else np.arange(len(margins))
        )
        require((np.diff(linked) > 0).all(), "mixture")
        columns = MixtureColumns(margins, linked)
        return cls(
            margins, columns, [Component.from_record(each, len(columns.owners)) for each in record.parts("residual")]
        )

    def log_terms(self, intervals: Intervals, conditions: Conditions) -> np.ndarray:
        """Shape (components, rows): the log of each one's weight times its copula density."""
        if not self.components:
            return np.empty((0, len(conditions)))
        return log_components(self.components, self.columns.split(intervals, conditions), self.columns.discrete)

    def draw_missing(
        self, intervals: Intervals, conditions: Conditions, chosen: np.ndarray, noise: Noise
    ) -> np.ndarray:
        """As `Posterior.scores`. `chosen` (rows, draws) has each draw's component, or a negative number for none."""
        missing, draws, columns = intervals.gaps, chosen.shape[1], self.columns
        split, wanted = columns.split(intervals, conditions), missing[columns.owners].T
        places = np.argsort(~wanted, axis=1, kind="stable")[:, : wanted.sum(axis=1).max()]  # each row's, and padding
        drawn = np.zeros((*places.shape, draws))
        for number in np.unique(chosen[chosen >= 0]).tolist():
            law = self.components[number].law
            for rows in law.batches(np.flatnonzero((chosen == number).any(axis=1)), draws * places.shape[1]):
                conditional = condition(law, split[rows], columns.discrete)[0]
                at, slots = np.nonzero(chosen[rows] == number)
                values = conditional.draw_at(places[rows], draws, noise)[at, :, slots]
                drawn[rows[at], :, slots] = unstretch(values, law.degrees)

        variables, rows = np.nonzero(missing)
        within = noise.uniforms(WITHIN, (missing.cumsum(axis=0) - 1)[missing], draws)
        scores, linked, place_of = ndtri(within), np.isin(variables, columns.variables), wanted.cumsum(axis=1) - 1
        scores[linked] = drawn[
            rows[linked], place_of[rows[linked], np.searchsorted(columns.variables, variables[linked])]
        ]
        for variable, own in columns.of_categories.items():
            if len(some := rows[cells := variables == variable]):
                of_indicators = drawn[some, place_of[some, own[:, None]]].reshape(len(own), -1)
                found = from_indicators(
                    self.margins, variable, of_indicators, conditions[some.repeat(draws)], within[cells].ravel()
                )
                scores[cells] = found.reshape(-1, draws)
        return scores

    def sample(self, conditions: Conditions, chosen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Scores (variables, rows), each row from its `chosen` component."""
        columns, scores = self.columns, rng.standard_normal((len(self.margins), len(chosen)))
        drawn = np.empty((len(columns.owners), len(chosen)))
        for number, count in zip(*np.unique(chosen, return_counts=True), strict=True):
            law = self.components[number].law
            drawn[:, chosen == number] = unstretch(
                Conditional(law, np.nan * law.mean[None]).draw(rng, count), law.degrees
            ).T
        scores[columns.variables] = drawn[: len(columns.variables)]
        for variable, own in columns.of_categories.items():
            scores[variable] = from_indicators(self.margins, variable, drawn[own], conditions, rng.random(len(chosen)))
        return scores
