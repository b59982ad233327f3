"""The default model's own selection: by the evidence of fitted pair densities, with no held-out rows.

An edge's evidence is its cross-validated gain in log-likelihood over independence, summed over the rows.
"""

import itertools

import numpy as np

from forest_density.graphs.edges import Edges, positions_in
from forest_density.graphs.spanning import spanning_forest
from forest_density.model.pair_information import PairInformation

EVIDENCE_MARGIN = 1.5  # nats; it pays for the stacking weights, which are fitted on the same rows
MOST_SWAPS = 256  # each costs a pair fit; and at most two for each variable
SWAP_NEIGHBOURS = 8  # only a node's heaviest edges are questioned, or a hub would cost its degree squared
SWAP_LEAST_NATS = 20  # MI times rows; below this, a pair density has too little to go on
SWAP_LEAST_RATIO = 0.4  # of a swap candidate's MI to that of the edge that it might replace
_NO_EVIDENCE = -1e9  # stands for minus infinity where weights are compared


def swap_candidates(tree: Edges, information: PairInformation, size: int, rows: int) -> Edges:
    """Pairs two steps apart in the tree whose MI comes close to that of an edge between them.

    Kernel MI blurs a sharp curved link more than a straight one, so two children of one parent can
    outweigh their true edges. The fitted pair densities are the better judge of such near misses.
    """
    neighbours: list[list[tuple[int, float]]] = [[] for _ in range(size)]  # heaviest first, as the tree is
    for (i, j), weight in zip(tree.pairs.tolist(), tree.weights.tolist(), strict=True):
        if weight * rows > SWAP_LEAST_NATS:
            neighbours[i].append((j, weight))
            neighbours[j].append((i, weight))
    pairs, lighter_edge = [], []
    for around in neighbours:
        for (a, _), (b, lighter) in itertools.combinations(around[:SWAP_NEIGHBOURS], 2):
            pairs.append((a, b))
            lighter_edge.append(lighter)
    found = information.of_pairs(np.sort(np.array(pairs, dtype=np.int32).reshape(-1, 2), axis=1))
    ratios = found.weights / lighter_edge
    best = np.argsort(-ratios, kind="stable")[: min(2 * size, MOST_SWAPS)]
    return found.take(best[ratios[best] > SWAP_LEAST_RATIO])


def rank_by_evidence(pairs: np.ndarray, evidence: np.ndarray, proposed: int, size: int) -> np.ndarray:
    """Positions in `pairs` of the spanning forest of most evidence, from the best edge down.

    The first `proposed` pairs are the tree's. A swap candidate must beat one of them by more than chance:
    a gain of g nats has a standard deviation near sqrt(2 g).
    """
    head_start = np.where(np.arange(len(pairs)) < proposed, np.sqrt(2 * np.maximum(evidence, 0)), 0)
    forest = spanning_forest(Edges(pairs, np.maximum(evidence + head_start, _NO_EVIDENCE)), size)
    chosen = np.flatnonzero(positions_in(pairs, forest.pairs) >= 0)
    return chosen[np.argsort(-evidence[chosen], kind="stable")]


def evidence_thresholds(edges: int, pairs: float) -> np.ndarray:
    """What the first, second, ... edge must show, when each is the best of many `pairs` on the same rows.

    As in Benjamini and Hochberg's step-up rule, the k-th must pass the log of pairs / k.
    """
    return EVIDENCE_MARGIN + np.log1p(pairs / np.arange(1, edges + 1))


def significant_count(evidence: np.ndarray, pairs: float) -> int:
    """How many edges to keep, given their evidence in descending order."""
    return int(np.flatnonzero(evidence > evidence_thresholds(len(evidence), pairs)).max(initial=-1)) + 1
