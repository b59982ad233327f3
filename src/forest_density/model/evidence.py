"""The default model's own selection: by the evidence of fitted pair densities, with no held-out rows.

An edge's evidence is its cross-validated gain in log-likelihood over independence, summed over the rows.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from forest_density.densities.pairs.fit import Evidence, PairFits, fit_pairs
from forest_density.densities.score_forest import ScoreForest
from forest_density.graphs.edges import Edges, positions_in
from forest_density.graphs.spanning import spanning_forest
from forest_density.model.pair_information import CellTable, PairInformation
from forest_density.model.selection import kept_on_heldout, propose
from forest_density.model.training import Training
from forest_density.tables.groups import block_ends

# An edge passes on the evidence of its Gaussian copula or of its whole stack, less a margin in nats. The stack's is
# larger, since its weights are fitted on the same rows. With these, one generated table of noise in ten gets an edge.
GAUSSIAN_MARGIN = 0.5
STACK_MARGIN = 3.0
MOST_SWAPS = 256  # each costs a pair fit; and at most two for each variable
SWAP_NEIGHBOURS = 8  # only a node's heaviest edges are questioned, or a hub would cost its degree squared
SWAP_LEAST_NATS = 20  # MI times rows; below this, a pair density has too little to go on
SWAP_LEAST_RATIO = 0.4  # of a swap candidate's MI to that of the edge that it might replace
MARGIN_DEGREES = 2  # rows' worth that a margin's location and spread use up
LEAST_WORTH = 0.05  # of the rows, however many terms the covariates have
_NO_EVIDENCE = -1e9  # stands for minus infinity where weights are compared


class Trial(NamedTuple):
    """The `edges` that get a law: the tree's, which are the first `proposed`, and then the swap candidates.

    `repeats` are their design effects.
    """

    edges: Edges
    proposed: int
    repeats: np.ndarray

    @property
    def swaps(self) -> Edges:
        return self.edges.take(np.arange(self.proposed, len(self.repeats)))


def trial_of(training: Training, information: PairInformation, candidates: Edges) -> tuple[Trial, int | None]:
    """Also returns the bound of a restricted forest."""
    tree, bound = propose(candidates, training.size, training.settings, information.cross_information)
    edges = Edges.join([tree, swap_candidates(tree, information, training)])
    return Trial(edges, len(tree.pairs), information.design_effects(edges.pairs)), bound


class Selected(NamedTuple):
    """The positions of the edges that are `kept`, heaviest first, among all the `fits`.

    If the caller gave held-out rows: the gain on those of the best 0, 1, 2, ... edges, and each edge's gain in each
    block of them (edges, blocks).
    """

    kept: np.ndarray
    fits: PairFits
    curve: np.ndarray
    heldout_gains: np.ndarray | None


def select_by_evidence(training: Training, table: CellTable, trial: Trial) -> Selected:
    """If the caller gave held-out rows, those say where to stop."""
    settings, d, edges, by_block = training.settings, training.size, trial.edges, None
    binned = np.full(len(edges.pairs), training.counts)
    fits = fit_pairs(table.cells, edges.pairs, settings.n_jobs, training.groups, table.level_bounds, binned)
    ranking = rank_by_evidence(edges.pairs, fits.evidence().stack, trial.proposed, d)
    if table.heldout is None:
        evidence = calibrated_evidence(
            fits.evidence(), trial.repeats, table.degrees_used, training.feigned_correlations(edges.pairs)
        )
        curve, kept = np.empty(0), significant(ranking, evidence, training.pair_count)
    else:
        forest, blocks = (
            ScoreForest(edges.pairs[ranking], fits.take(ranking).mixtures, d),
            block_ends(table.heldout.shape[1], None),
        )
        by_block = np.zeros((len(edges.pairs), len(blocks) - 1))
        for edge, child in zip(ranking, forest.children, strict=True):
            by_block[edge] = np.add.reduceat(forest.gain(child, table.heldout), blocks[:-1])
        curve, count = kept_on_heldout(by_block[ranking].sum(axis=1) / blocks[-1], settings.rule)
        kept = ranking[:count]
    kept = np.sort(kept)
    return Selected(kept[np.argsort(-edges.weights[kept], kind="stable")], fits, curve, by_block)


def calibrated_evidence(found: Evidence, repeats: np.ndarray, degrees_used: float, feigned: np.ndarray) -> np.ndarray:
    """The evidence on a scale on which independent variables reach e with a chance below exp(-e).

    The folds cannot see what the margins took from the rows, since those had them all. And however well a few rows
    agree, one order of them in rows! / 2 agrees as well. A `feigned` correlation is taken off the one that the
    evidence stands for; with many cells of few genes it would pass for a link.
    """
    rows = found.rows / repeats
    worth = np.maximum(1 - (MARGIN_DEGREES + degrees_used) / np.maximum(rows, 1), LEAST_WORTH) / repeats
    evidence = np.maximum(worth * found.gaussian - GAUSSIAN_MARGIN, worth * found.stack - STACK_MARGIN)
    beyond = np.maximum(np.sqrt(np.maximum(evidence, 0)) - feigned * np.sqrt(rows / 2), 0) ** 2
    return np.minimum(
        np.minimum(evidence, np.where(feigned > 0, beyond, np.inf)), gammaln(rows + 1) - np.log(2) - STACK_MARGIN
    )


def swap_candidates(tree: Edges, information: PairInformation, training: Training) -> Edges:
    """Pairs two steps apart in the tree whose MI comes close to that of an edge between them.

    Kernel MI blurs a sharp curved link more than a straight one, so two children of one parent can
    outweigh their true edges. The fitted pair densities are the better judge of such near misses.
    """
    if training.settings.rule != "prune":
        return Edges.join([])
    size, rows = training.size, information.rows
    neighbours: list[list[tuple[int, float]]] = [[] for _ in range(size)]  # heaviest first, as the tree is
    for (i, j), weight in zip(tree.pairs.tolist(), tree.weights.tolist(), strict=True):
        if weight * rows > SWAP_LEAST_NATS:
            neighbours[i].append((j, weight))
            neighbours[j].append((i, weight))
    pairs, lighter_edge = [], []
    for around in neighbours:
        for (a, _), (b, lighter) in itertools.combinations(around[:SWAP_NEIGHBOURS], 2):
            if min(a, b) < training.sources:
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
    return np.log1p(pairs / np.arange(1, edges + 1))


def significant(edges: np.ndarray, evidence: np.ndarray, pairs: float) -> np.ndarray:
    """Those of the `edges` that pass. They are positions in the calibrated `evidence`."""
    edges = edges[np.argsort(-evidence[edges], kind="stable")]
    return edges[: np.flatnonzero(evidence[edges] > evidence_thresholds(len(edges), pairs)).max(initial=-1) + 1]
