"""The link score, which ranks the candidate pairs.

A pair's weight is MI^4 x directness^2. Directness is its partial correlation over its correlation, under the residual
law: near zero if other variables explain the link, and near one if not, or if the link is not monotone. The score is a
root of the product of these factors, each scaled to at most one:

    (chance x hub^3)^s  x  relative weight^(1 - s)  x  partial^3  x  prominence  x  certainty

chance            That of being in a random forest under those weights. Unlike one forest, it shows cycles.
hub               One more than the number of other edges that the better linked end is expected to have.
s                 The share of the variables that are regulators. With few, a forest lacks most of the table's links.
relative weight   The weight, with MI taken relative to the mean MI of the pair's two ends.
partial           Its ridge partial correlation, relative to their mean ones. It is low between two targets of a hub.
prominence        How far its MI stands out among theirs, as in CLR (Faith and others, 2007).
certainty         Rises smoothly to one where its direct MI passes what the best of many unrelated pairs would have.

The powers and the constants here were chosen on generated networks.
"""

import numpy as np
from scipy.special import expit

from forest_density.densities.residual.student import Student
from forest_density.fitting.correlations import row_products
from forest_density.fitting.links import LEAST_MI, MI_POWER, LinkMeasures
from forest_density.graphs.tree_chances import tree_chances

DIRECTNESS_POWER = 2
HUB_POWER = 3
PARTIAL_POWER = 3
FLOOR = 0.5  # is added to the partial correlation and to the prominence, so that neither alone rules a pair out
LOG_CERTAINTY = 3.0  # of a pair that is beyond chance, over one that is far from that
DIRECT_POWER = 0.75  # of directness, for the share of the MI that is direct; with 1, a triangle can lose a side
ROOT = 8  # changes no order, and spreads the scores over (0, 1)
NULLS_FOR_NO_EDGE = 2.0  # staying unlinked weighs as much as a pair with this many times the MI of independence


def link_scores(pairs: np.ndarray, measures: LinkMeasures, law: Student | None, regulators: int | None) -> np.ndarray:
    """`law` is the residual law's copula on the normal scores, if there is one."""
    if not len(pairs):
        return np.empty(0)
    d = len(measures.other_pairs)
    directness = np.ones(1) if law is None else _directness(pairs, law, measures.rows)
    chances = _forest_chances(pairs, measures, directness**DIRECTNESS_POWER)
    hubs = 1 + np.bincount(pairs.ravel(), np.repeat(chances, 2), d)[pairs].max(axis=1) - chances
    in_forests = chances * (hubs / hubs.max()) ** HUB_POWER
    relative = measures.relative_information**MI_POWER * directness**DIRECTNESS_POWER
    share = 1.0 if regulators is None else regulators / d

    # A correlation cannot see a curved link, so that counts as a straight one would, as far as the forests hold it.
    partial = FLOOR + np.maximum(measures.partial, measures.partial_if_straight * chances)
    prominence = FLOOR + measures.prominence
    evidence = measures.rows * (measures.information - measures.null) * np.minimum(directness, 1) ** DIRECT_POWER
    certainty = np.exp(-LOG_CERTAINTY * expit(np.log(measures.pair_count) - evidence))
    product = in_forests**share * (relative / relative.max()) ** (1 - share) * certainty
    return (product * (partial / partial.max()) ** PARTIAL_POWER * prominence / prominence.max()) ** (1 / ROOT)


def _forest_chances(pairs: np.ndarray, measures: LinkMeasures, factors: np.ndarray) -> np.ndarray:
    """A forest is a tree with one extra node, on which the unlinked variables hang. That node also stands for the pairs
    that are no candidates: they are light, but so many that an unrelated variable is likely to hang on one of them."""
    d = len(measures.other_pairs)
    unlinked = max(NULLS_FOR_NO_EDGE * measures.null, LEAST_MI) ** MI_POWER + measures.other_pairs * np.median(factors)
    joined = np.vstack([pairs, np.column_stack([np.arange(d), np.full(d, d)])])
    weights = np.append(measures.information**MI_POWER * factors, unlinked)
    return tree_chances(joined, np.log(weights), d + 1, measures.forest_chances)[: len(pairs)]


def _directness(pairs: np.ndarray, law: Student, rows: int) -> np.ndarray:
    """Both correlations get one standard error added, so that the ratio of two that are only noise is near one."""
    projection, error = np.ascontiguousarray(law.whitening.projection.T), rows**-0.5
    precisions = 1 / law.variances - np.vecdot(projection, projection)
    partial = row_products(projection, projection, pairs) / np.sqrt(precisions[pairs].prod(axis=1))
    return (np.abs(partial) + error) / (np.abs(row_products(law.loadings, law.loadings, pairs)) + error)
