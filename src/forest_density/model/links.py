"""The candidate pairs that a fitted model keeps, and the score that ranks them.

A pair's weight is MI^4 x directness^2, and its tree score is its chance to be in a random spanning tree under those
weights. Unlike one forest, that shows cycles. Directness is the pair's partial correlation over its correlation, under
the residual law: near zero if other variables explain the link, and near one if not, or if the link is not monotone.

Without regulators, the score is the tree score. With them, the tree lacks the links among the other variables, and so
must hang even an unrelated gene on some regulator. The tree score then counts only by the share of the variables that
are regulators. The rest goes to the weight, with MI taken relative to the mean MI of the pair's two ends.
"""

from typing import NamedTuple

import numpy as np

from forest_density.densities.residual.student import Student
from forest_density.graphs.edges import Edges, positions_in
from forest_density.graphs.shortlist import distinct
from forest_density.graphs.tree_chances import tree_chances
from forest_density.model.pair_information import PARTNERS, PairInformation, is_small
from forest_density.model.training import Training
from forest_density.support.parallel import batches

MI_POWER = 4  # a power, unlike an exponential, leaves a duplicated column within bounds
DIRECTNESS_POWER = 2
LEAST_MI = 1e-4
PANEL = 32  # regulators whose MI with a variable stands for its mean, on a wide table
SAMPLED_PAIRS = 2000
PRIOR_PARTNERS = 2  # imagined partners with the table's mean MI


class Links(NamedTuple):
    """`pairs` (k, 2) of the density's columns, with their MI, and their sign: 1, -1, or 0 if not monotone.

    `backgrounds` (d,) is each variable's mean MI, which only a ranking with regulators needs. `other_pairs` (d,) is the
    sum of MI^4 over each variable's pairs that are no candidates. `rows` is the number of rows that were fitted.
    """

    pairs: np.ndarray
    weights: np.ndarray
    signs: np.ndarray
    backgrounds: np.ndarray
    other_pairs: np.ndarray
    rows: int


def find_links(training: Training, information: PairInformation, candidates: Edges, others: Edges) -> Links:
    """The `others` are pairs that were no candidates, but may be in the forest."""
    links = distinct(Edges.join([candidates, others]))
    if training.settings.rule == "heldout":
        links = information.of_pairs(links.pairs)
    backgrounds, d, sources = np.ones(training.size), training.size, training.sources
    if sources < d and len(links.pairs):
        seen = links
        if not is_small(training):
            panel = np.unique(np.linspace(0, sources - 1, PANEL).astype(np.int32))
            pairs = np.sort(np.stack(np.meshgrid(panel, np.arange(d, dtype=np.int32)), -1).reshape(-1, 2), axis=1)
            seen = distinct(information.weigh(pairs[pairs[:, 0] < pairs[:, 1]]))
        weights = np.maximum(seen.weights, LEAST_MI)
        sums = np.bincount(seen.pairs.ravel(), np.repeat(weights, 2), d) + PRIOR_PARTNERS * weights.mean()
        backgrounds = sums / (np.bincount(seen.pairs.ravel(), minlength=d) + PRIOR_PARTNERS)
    other_pairs = np.zeros(d) if is_small(training) else _other_pairs_weights(training, information, links)
    return Links(*links, information.signs(links.pairs), backgrounds, other_pairs, information.rows)


def _other_pairs_weights(training: Training, information: PairInformation, links: Edges) -> np.ndarray:
    """A pair that is no candidate is lighter than the last of both its ends' best partners. A random sample of such
    pairs says by how much."""
    d, sources, ends = training.size, training.sources, links.pairs.ravel()
    weights, counts = np.repeat(np.maximum(links.weights, LEAST_MI), 2) ** MI_POWER, np.bincount(ends, minlength=d)
    places = np.cumsum(counts) - counts + np.minimum(counts, PARTNERS["prune"]) - 1
    floors = np.append(weights[np.lexsort((-weights, ends))], 0)[places] * (counts > 0)

    rng = np.random.default_rng(training.settings.random_state)
    pairs = np.sort(rng.integers([sources, d], size=(SAMPLED_PAIRS, 2)), axis=1)
    pairs = pairs[(pairs[:, 0] < pairs[:, 1]) & (positions_in(pairs, links.pairs) < 0)]
    sample = information.weigh(pairs[floors[pairs].min(axis=1) > 0])
    ratios = np.minimum(np.maximum(sample.weights, LEAST_MI) ** MI_POWER / floors[sample.pairs].min(axis=1), 1)

    def sums_of_minima(partners: np.ndarray) -> np.ndarray:
        ordered = np.sort(partners)
        lighter = np.searchsorted(ordered, floors)
        return np.append(0, ordered.cumsum())[lighter] + (len(partners) - lighter) * floors

    totals = np.where(np.arange(d) < sources, sums_of_minima(floors), sums_of_minima(floors[:sources]))
    return ratios.sum() / max(len(ratios), 1) * np.maximum(totals - counts * floors, 0)


def link_scores(links: Links, law: Student | None, regulators: int | None) -> np.ndarray:
    """`law` is the residual law's copula on the normal scores, if there is one."""
    d, logs = len(links.backgrounds), MI_POWER * np.log(np.maximum(links.weights, LEAST_MI))
    directness = np.ones(1) if law is None or not len(logs) else _directness(links, law) ** DIRECTNESS_POWER
    logs += np.log(directness)
    # The pairs that are no candidates are light, but so many that an unrelated variable is most likely to hang on one
    # of them. One extra node, joined to all, stands for them.
    joined = np.flatnonzero(links.other_pairs)
    pairs = np.vstack([links.pairs, np.column_stack([joined, np.full(len(joined), d)])])
    chances = tree_chances(pairs, np.append(logs, np.log(links.other_pairs[joined] * np.median(directness))), d + 1)[
        : len(logs)
    ]
    if regulators is None:
        return chances
    relative = logs - MI_POWER / 2 * np.log(links.backgrounds)[links.pairs].sum(axis=1)
    return chances ** (regulators / d) * np.exp((1 - regulators / d) * (relative - relative.max(initial=-np.inf)))


def _directness(links: Links, law: Student) -> np.ndarray:
    """Both correlations get one standard error added, so that the ratio of two that are only noise is near one."""
    projection, error = np.ascontiguousarray(law.whitening.projection.T), links.rows**-0.5
    precisions = 1 / law.variances - np.vecdot(projection, projection)
    ratios = np.empty(len(links.pairs))
    for part in batches(len(ratios), 4096):
        i, j = links.pairs[part].T
        partial = np.vecdot(projection[i], projection[j]) / np.sqrt(precisions[i] * precisions[j])
        ratios[part] = (np.abs(partial) + error) / (np.abs(np.vecdot(law.loadings[i], law.loadings[j])) + error)
    return ratios
