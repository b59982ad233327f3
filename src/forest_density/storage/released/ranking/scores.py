"""The earlier link score: a root of (chance x hub^3)^s x relative weight^(1 - s) x partial^3 x prominence x certainty.

The first three are as in `graphs/link_scores.py`, but with MI as the evidence. `partial` is a pair's ridge partial
correlation, `prominence` is as in CLR (Faith and others, 2007), and `certainty` rises to one beyond chance.
"""

import numpy as np
from scipy.special import expit

from forest_density.columns.summaries import varies
from forest_density.fitting.candidates import weigh_candidates
from forest_density.fitting.links import LazyLinks, Links
from forest_density.fitting.model import Model
from forest_density.fitting.plan import Plan, Size
from forest_density.graphs.edges import Edges
from forest_density.graphs.shortlist import distinct
from forest_density.graphs.tree_chances import tree_chances
from forest_density.information.pairs import PairInformation
from forest_density.margins.scores.table import empirical_scores
from forest_density.storage.released.ranking.measures import LEAST_MI, MI_POWER, LinkMeasures, measures_of
from forest_density.support.settings import Settings

HUB_POWER = PARTIAL_POWER = 3
FLOOR = 0.5  # is added to the partial correlation and to the prominence, so that neither alone rules a pair out
LOG_CERTAINTY = 3.0  # of a pair that is beyond chance, over one that is far from that
ROOT = 8
NULLS_FOR_NO_EDGE = 2.0  # staying unlinked weighs as much as a pair with this many times the MI of independence
CLEAR_MARGIN = 4.0  # MI times rows, beyond the null and the log of the pairs, that no pair of a table of noise reached
_OF_THE_ESTIMATE = ("mi_estimator", "grid_size", "bandwidth_scale")


class RankingOfRows(LazyLinks):
    def __init__(self, model: Model, rows: np.ndarray) -> None:
        self._rows, self._forest, self._regulators = rows, model.density.pairs, model.schema.regulators
        self._fitted = {name: model.parameters[name] for name in _OF_THE_ESTIMATE if name in model.parameters}

    def _find(self) -> Links:
        (n, d), settings = self._rows.shape, Settings(**self._fitted, backend="cpu")
        sources = d if self._regulators is None else self._regulators
        plan = Plan.of(Size(rows=n, train_rows=n, variables=d, sources=sources), settings)
        information = PairInformation(empirical_scores(self._rows), None, settings)
        candidates = weigh_candidates(information, plan, settings)
        candidates = candidates.take(varies(self._rows)[candidates.pairs].all(axis=1))
        pairs, weights = links = distinct(Edges.join([candidates, information.of_pairs(self._forest)]))
        signs, clear = information.signs(pairs), n * (weights - information.null) > np.log1p(plan.pairs) + CLEAR_MARGIN
        scores = _scores(pairs, measures_of(links, signs, information, plan), sources / d) if len(pairs) else weights
        return Links(pairs, weights, signs, scores=scores, clear=clear, tested=None)


def _scores(pairs: np.ndarray, measures: LinkMeasures, share: float) -> np.ndarray:
    d = len(measures.other_pairs)
    unlinked = max(NULLS_FOR_NO_EDGE * measures.null, LEAST_MI) ** MI_POWER + measures.other_pairs
    joined = np.vstack([pairs, np.column_stack([np.arange(d), np.full(d, d)])])
    weights = np.append(measures.information**MI_POWER, unlinked)
    chances = tree_chances(joined, np.log(weights), d + 1, measures.forest_chances)[: len(pairs)]
    hubs = 1 + np.bincount(pairs.ravel(), np.repeat(chances, 2), d)[pairs].max(axis=1) - chances
    in_forests, relative = chances * (hubs / hubs.max()) ** HUB_POWER, measures.relative_information**MI_POWER

    partial = FLOOR + np.maximum(measures.partial, measures.partial_if_straight * chances)
    prominence, evidence = FLOOR + measures.prominence, measures.rows * (measures.information - measures.null)
    certainty = np.exp(-LOG_CERTAINTY * expit(np.log(measures.pair_count) - evidence))
    product = in_forests**share * (relative / relative.max()) ** (1 - share) * certainty
    return (product * (partial / partial.max()) ** PARTIAL_POWER * prominence / prominence.max()) ** (1 / ROOT)
