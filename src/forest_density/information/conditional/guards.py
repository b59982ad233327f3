"""Finding what a table hides: factors that move many variables, and rows that are alike.

Both make variables depend on each other that a network does not join. So a principal component counts as a hidden
factor only if it stays beyond the noise once each variable's neighbours are allowed for. And the inflation is that of
random pairs, given whichever of the factors and their neighbours leave the least.
"""

import numpy as np
from scipy.stats import chi2

from forest_density.graphs.edges import Edges, positions_in
from forest_density.information.conditional.factors import Factors, noise_edge
from forest_density.information.conditional.gram import NOBODY
from forest_density.information.conditional.independence import Guards, IndependenceTests, sets_of
from forest_density.information.conditional.regression import (
    SIGNAL,
    Scratch,
    Table,
    copy_features,
    gather,
    leave_out_of_factors,
    regress_out_last,
)
from forest_density.information.conditional.search import NEIGHBOURS_BY_ROUND, neighbours_in
from forest_density.support.compiled import jit_in_place
from forest_density.support.parallel import batches_for_threads, thread_map

RANDOM_PAIRS, LEAST_RANDOM_PAIRS = 1500, 20
QUANTILE = 0.75  # of their statistics. It is steadier than the median, and links are too few to move it.
QUANTILE_ERROR = 1.85  # its relative standard error for one degree of freedom, times the root of the pairs
CLEAR_ERRORS = 3.0  # by which an inflation must pass one
TYPICAL_DEGREES = (1, 5)  # of the straight and the curved statistics, for the ratio of that quantile to the median
LEAST_OWN_VARIANCE = 0.05  # so that a near copy of a neighbour does not weigh without bound


def random_pairs(sources: int, variables: int, seed: int) -> np.ndarray:
    """Distinct pairs that have one of the first `sources`."""
    pairs = np.sort(np.random.default_rng(seed).integers([max(sources, 1), variables], size=(RANDOM_PAIRS, 2)), axis=1)
    return np.unique(pairs[pairs[:, 0] < pairs[:, 1]], axis=0)


def guards_beside(
    links: Edges, tests: IndependenceTests, components: Factors, pairs: np.ndarray, noise_share: float = 1.0
) -> Guards:
    """Against what the `links` do not explain. `pairs` are the random ones. Of a factor, they must leave this share of
    what noise can reach."""
    variables = len(components.loadings)
    neighbours = neighbours_in(links, variables, NEIGHBOURS_BY_ROUND[-1])
    least = 1 + noise_share * (noise_edge(tests.gram.rows, variables) - 1)
    factors = components.take(np.flatnonzero(_eigenvalues_left(tests, components, neighbours) > least))

    pairs = pairs[positions_in(pairs, links.pairs) < 0]
    around = np.sort(neighbours[pairs].reshape(len(pairs), 2 * neighbours.shape[1]), axis=1)
    around[:, 1:][np.diff(around, axis=1) == 0] = NOBODY
    inflations = np.full(2, np.inf)
    for sets in (pairs, sets_of(pairs, around)):
        for guards in [tests.unguarded, Guards(factors)][: 1 + bool(factors.size)]:
            if inflations.max() > 1:
                found = tests.given_all(sets, guards)
                ratios = found.straight_ratio, found.curved_ratio
                inflations = np.minimum(inflations, [*map(_inflation, ratios, TYPICAL_DEGREES)])
    return Guards(factors, inflations=(float(inflations[0]), float(inflations[1])))


def _inflation(ratios: np.ndarray, degrees: int) -> float:
    ratios = ratios[~np.isnan(ratios)]
    if len(ratios) < LEAST_RANDOM_PAIRS:
        return 1.0
    found = float(np.quantile(ratios, QUANTILE) * chi2.median(degrees) / chi2.ppf(QUANTILE, degrees))
    return found if found > 1 + CLEAR_ERRORS * QUANTILE_ERROR / np.sqrt(len(ratios)) else 1.0


def _eigenvalues_left(tests: IndependenceTests, components: Factors, neighbours: np.ndarray) -> np.ndarray:
    """For every variable, an eigenvalue is 1 + cov(variable, component without it) / loading. Here the variable is
    replaced by its standardised residual given its `neighbours`. The median over the variables heeds a factor, which
    leaves something in most, and not a few missing links."""
    if not components.size:
        return np.empty(0)
    sets = np.column_stack([np.arange(len(neighbours)), neighbours])
    table, covariances = Table.of(tests.gram, components, sets), np.zeros(components.loadings.shape)
    most = table.most_features(sets)

    def fill(part: slice) -> None:
        _residual_covariances(table, sets[part], Scratch.of(sets, most), covariances[part])

    list(thread_map(fill, batches_for_threads(len(sets), 4 * most), tests.gram.n_jobs, "Hidden factors"))
    ratios = np.divide(covariances, components.loadings, out=covariances, where=components.loadings != 0)
    return 1 + np.quantile(ratios, 0.5, axis=0, weights=components.loadings**2, method="inverted_cdf")


@jit_in_place
def _residual_covariances(table: Table, sets: np.ndarray, scratch: Scratch, found: np.ndarray) -> None:
    local, arranged, ends, chosen, k = scratch.local, scratch.trial, scratch.ends, scratch.chosen, found.shape[1]
    for at in range(len(sets)):
        size = ends[gather(table, sets[at], ends, local)]
        if ends[1] == 0:  # a constant
            continue
        leave_out_of_factors(table, local, sets[at, 0], ends[0], size + k)
        # The variable's first feature, the components, and then the neighbours' features.
        count = 1 + k + size - ends[1]
        for f in range(count):
            chosen[f] = 0 if f == 0 else size + f - 1 if f <= k else ends[1] + f - 1 - k
        copy_features(local, table.layers, chosen[:count], arranged)
        regress_out_last(arranged, table.layers, count, 1 + k)
        for f in range(k):
            found[at, f] = arranged[SIGNAL, 1 + f, 0] / np.sqrt(max(arranged[SIGNAL, 0, 0], LEAST_OWN_VARIANCE))
