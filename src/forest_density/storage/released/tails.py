"""Up to format 3, covariates stretched the tails of a variable with ties, which could leave it without a mean.

Such a model keeps its scores. It imputes with today's tails, which differ only beyond all the values that were seen.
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
        return self._mended.impute(values, conditions, n_jobs)


def _with_todays_tails(block: Block) -> Block:
    if not isinstance(margin := block.margin, MeasuredMargin) or margin.adjustment is None:
        return block
    return Block(block.variables, replace(margin, adjustment=margin.adjustment._replace(seen=margin.scores_seen())))
