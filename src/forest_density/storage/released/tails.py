"""Up to format 3, covariates stretched the tails of a variable with ties, which could leave it without a mean.

Such a model keeps its scores. Where it would impute a value beyond all that were seen, it takes today's tails.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from forest_density.density.copula import CopulaDensity
from forest_density.margins.blocks import Block
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.measured.margin import MeasuredMargin


@dataclass(frozen=True)
class WithStretchedTails(CopulaDensity):
    @cached_property
    def _mended(self) -> CopulaDensity:
        margins = replace(self.margins, blocks=[_with_todays_tails(block) for block in self.margins.blocks])
        return CopulaDensity(margins, self.pairs, self.networks, self.mixture)

    def impute(self, values: np.ndarray, conditions: Conditions, n_jobs: int | None) -> np.ndarray:
        filled, ran_away = super().impute(values, conditions, n_jobs), np.zeros(values.shape, dtype=bool)
        for variables, margin in self.margins.blocks:
            if isinstance(margin, MeasuredMargin) and margin.adjustment is not None:
                found = filled[:, variables]
                ran_away[:, variables] = (found < margin.atoms.least_seen) | (found > margin.atoms.most_seen)
        ran_away &= np.isnan(values) & self.margins.discrete
        if len(rows := np.flatnonzero(ran_away.any(axis=1))):
            mended = self._mended.impute(values[rows], conditions[rows], n_jobs)
            filled[rows] = np.where(ran_away[rows], mended, filled[rows])
        return filled


def _with_todays_tails(block: Block) -> Block:
    if not isinstance(margin := block.margin, MeasuredMargin) or margin.adjustment is None:
        return block
    return Block(block.variables, replace(margin, adjustment=margin.adjustment._replace(seen=margin.scores_seen())))
