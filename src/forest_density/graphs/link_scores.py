"""The link score, which ranks the candidate pairs from the evidence of their two tests.

A pair's weight is the fourth power of its evidence of any dependence. The score is a root of this product, with each
factor scaled to at most one:

    (direct evidence)^2  x  (chance x hub^3)^s  x  (relative weight)^(1 - s)

chance            That of being in a random forest under those weights. Unlike one forest, it shows cycles.
hub               One more than the number of other edges that the better linked end is expected to have.
s                 The share of the variables that are regulators. With few, a forest lacks most of the table's links.
relative weight   The weight, with the evidence taken relative to its mean among the pairs of either end.

The direct evidence alone ranks generated networks best. Real ones have so few links that can be called direct that the
other factors, which favour hubs, are needed.
"""

import numpy as np

from forest_density.graphs.tree_chances import tree_chances

WEIGHT_POWER, DIRECT_POWER, HUB_POWER = 4, 2, 3
# Added to the evidence, in nats, so that differences within the noise count for little.
FLOOR, DIRECT_FLOOR = 3.0, 1.0
ROOT = 8  # changes no order, and spreads the scores over (0, 1)


def link_scores(
    pairs: np.ndarray, evidence: np.ndarray, direct_evidence: np.ndarray, *, variables: int, sources: int, way: str
) -> np.ndarray:
    """Every pair has one of the first `sources`. `way` is that of `tree_chances`."""
    if not len(pairs):
        return np.empty(0)
    evidence, direct, ends, d = evidence + FLOOR, direct_evidence + DIRECT_FLOOR, pairs.ravel(), variables

    # A forest is a tree with one extra node. A variable hangs on that with the evidence of the best pair of noise.
    unlinked = FLOOR + np.log(sources * (2 * d - sources - 1) / 2)
    joined = np.vstack([pairs, np.column_stack([np.arange(d), np.full(d, d)])])
    log_weights = WEIGHT_POWER * np.log(np.append(evidence, np.full(d, unlinked)))
    chances = tree_chances(joined, log_weights, d + 1, way)[: len(pairs)]
    hubs = 1 + np.bincount(ends, np.repeat(chances, 2), d)[pairs].max(axis=1) - chances

    means = np.bincount(ends, np.repeat(evidence, 2), d)[pairs] / np.bincount(ends, minlength=d)[pairs]
    relative, share = evidence / np.sqrt(means.prod(axis=1)), sources / d
    product = (direct / direct.max()) ** DIRECT_POWER * (chances * (hubs / hubs.max()) ** HUB_POWER) ** share
    return (product * (relative / relative.max()) ** (WEIGHT_POWER * (1 - share))) ** (1 / ROOT)
