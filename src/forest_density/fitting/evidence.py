"""The default model's own selection: by the evidence of fitted pair laws, with no held-out rows.

An edge's evidence is its cross-validated gain in log-likelihood over independence, summed over the rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from forest_density.columns.groups import block_ends
from forest_density.densities.pairs.fit import Evidence, PairFits, fit_pairs
from forest_density.densities.score_forest import ScoreForest
from forest_density.fitting.plan import Plan
from forest_density.fitting.scored import Scored
from forest_density.fitting.selection import kept_on_heldout, propose
from forest_density.fitting.training import Training
from forest_density.graphs.edges import Edges, positions_in
from forest_density.graphs.spanning import spanning_forest
from forest_density.information.conditional.gram import NOBODY
from forest_density.information.conditional.search import neighbours_in
from forest_density.information.pairs import PairInformation
from forest_density.support.settings import Settings
from forest_density.support.steps import ALL_AT_ONCE, Steps

# An edge passes on the evidence of its simplest candidate or of its whole stack, less a margin in nats. The stack's is
# larger, since its weights are fitted on the same rows. With these, one generated table of noise in ten gets an edge.
SIMPLEST_MARGIN = 0.5
STACK_MARGIN = 3.0
MOST_SWAPS = 256  # each costs a pair fit; and at most two for each variable
SWAP_NEIGHBOURS = 8  # only a node's heaviest edges are questioned, or a hub would cost its degree squared
SWAP_LEAST_NATS = 20  # MI times rows; below this, a pair law has too little to go on
SWAP_LEAST_RATIO = 0.4  # of a swap candidate's MI to that of the edge that it might replace
MARGIN_DEGREES = 2  # rows' worth that a margin's location and spread use up
LEAST_WORTH = 0.05  # of the rows, however many terms the covariates have


class Trial(NamedTuple):
    """The `edges` that get a law: the tree's, which are the first `proposed`, and then the swap candidates."""

    edges: Edges
    proposed: int
    max_tree_edges: int | None = None

    @property
    def swaps(self) -> Edges:
        return self.edges.take(np.arange(self.proposed, len(self.edges.pairs)))


def propose_trial(candidates: Edges, information: PairInformation, plan: Plan, settings: Settings) -> Trial:
    tree, bound = propose(candidates, plan.variables, settings, information.cross_information)
    swaps = [swap_candidates(tree, information, plan)] if settings.rule == "prune" else []
    return Trial(Edges.join([tree, *swaps]), proposed=len(tree.pairs), max_tree_edges=bound)


def swap_candidates(tree: Edges, information: PairInformation, plan: Plan) -> Edges:
    """Pairs two steps apart in the tree whose MI comes close to that of an edge between them. Kernel MI blurs a sharp
    curved link more than a straight one, so two children of one parent can outweigh their true edges. The fitted pair
    laws are the better judge of such near misses."""
    strong = tree.take(tree.weights * information.train.rows > SWAP_LEAST_NATS)
    neighbours = neighbours_in(strong, plan.variables, SWAP_NEIGHBOURS)
    heavier, lighter = np.triu_indices(SWAP_NEIGHBOURS, 1)
    a, b = neighbours[:, heavier], neighbours[:, lighter]
    middles, which = np.nonzero((b != NOBODY) & (np.minimum(a, b) < plan.sources))
    a, b = a[middles, which], b[middles, which]
    found = information.of_pairs(np.sort(np.column_stack([a, b]), axis=1).astype(np.int32))
    ratios = found.weights / strong.weights[positions_in(np.sort(np.column_stack([middles, b]), axis=1), strong.pairs)]
    best = np.argsort(-ratios, kind="stable")[: min(2 * plan.variables, MOST_SWAPS)]
    return found.take(best[ratios[best] > SWAP_LEAST_RATIO])


class Selected(NamedTuple):
    """The positions of the edges that are `kept`, heaviest first, among all the `fits`. If the caller gave held-out
    rows: the gain on those of the best 0, 1, 2, ... edges, and each edge's gain in each block of them (edges,
    blocks)."""

    kept: np.ndarray
    fits: PairFits
    curve: np.ndarray
    heldout_gains: np.ndarray | None


def select_by_evidence(training: Training, scored: Scored, trial: Trial, steps: Steps = ALL_AT_ONCE) -> Selected:
    plan, pairs, by_block, gains, curve = training.plan, trial.edges.pairs, None, None, np.empty(0)
    fits = fit_pairs(scored.scores, pairs, plan.pair_laws, training.groups, training.settings.n_jobs, steps)
    ranking = rank_by_evidence(trial, fits.evidence().stack, plan.variables)
    if (heldout := scored.heldout) is not None:
        forest = ScoreForest(pairs[ranking], fits.take(ranking).laws, plan.variables)
        blocks = block_ends(heldout.rows, None)
        by_block = np.zeros((len(pairs), len(blocks) - 1))
        for edge, child in zip(ranking, forest.children, strict=True):
            by_block[edge] = np.add.reduceat(forest.gain(child, heldout), blocks[:-1])
        gains = by_block.sum(axis=1) / heldout.rows
        curve = np.cumsum([0, *gains[ranking]])
    kept = np.sort(passing(training, scored, pairs, ranking, evidence=fits.evidence(), heldout_gains=gains))
    return Selected(kept[np.argsort(-trial.edges.weights[kept], kind="stable")], fits, curve, by_block)


def rank_by_evidence(trial: Trial, evidence: np.ndarray, variables: int) -> np.ndarray:
    """Positions among the trial's edges of the spanning forest of most evidence, from the best edge down. A swap
    candidate must beat one of the tree's edges by more than chance: a gain of g nats has a standard deviation near
    sqrt(2 g)."""
    pairs = trial.edges.pairs
    head_start = np.where(np.arange(len(pairs)) < trial.proposed, np.sqrt(2 * np.maximum(evidence, 0)), 0)
    forest = spanning_forest(Edges(pairs, np.nan_to_num(evidence + head_start, neginf=-1e9)), variables)
    chosen = np.flatnonzero(positions_in(pairs, forest.pairs) >= 0)
    return chosen[np.argsort(-evidence[chosen], kind="stable")]


def passing(
    training: Training,
    scored: Scored,
    pairs: np.ndarray,
    ranking: np.ndarray,
    *,
    evidence: Evidence,
    heldout_gains: np.ndarray | None,
) -> np.ndarray:
    """Those of the `ranking` that are kept. If the caller gave held-out rows, their gains (pairs,) say where to stop.
    Otherwise, as in Benjamini and Hochberg's step-up rule, the k-th best edge must show log(1 + all pairs / k)."""
    if heldout_gains is not None:
        return ranking[: kept_on_heldout(heldout_gains[ranking], training.settings.rule)[1]]
    calibrated = calibrated_evidence(
        evidence,
        design_effects=scored.design_effects(pairs),
        degrees_used=scored.degrees_used,
        induced=scored.induced_correlations(pairs),
    )
    ranking = ranking[np.argsort(-calibrated[ranking], kind="stable")]
    needed = np.log1p(training.plan.pairs / np.arange(1, len(ranking) + 1))
    return ranking[: np.flatnonzero(calibrated[ranking] > needed).max(initial=-1) + 1]


def calibrated_evidence(
    found: Evidence, *, design_effects: np.ndarray, degrees_used: float, induced: np.ndarray
) -> np.ndarray:
    """The evidence on a scale on which independent variables reach e with a chance below exp(-e)."""
    # The folds cannot see what the margins took from the rows, since those had them all.
    rows = found.rows / design_effects
    worth = np.maximum(1 - (MARGIN_DEGREES + degrees_used) / np.maximum(rows, 1), LEAST_WORTH) / design_effects
    evidence = np.maximum(worth * found.simplest - SIMPLEST_MARGIN, worth * found.stack - STACK_MARGIN)
    # A correlation r gives the evidence rows r^2 / 2. With many cells of few genes, an induced one would pass.
    beyond_induced = np.maximum(np.sqrt(np.maximum(evidence, 0)) - induced * np.sqrt(rows / 2), 0) ** 2
    evidence = np.where(induced > 0, np.minimum(evidence, beyond_induced), evidence)
    # However well a few rows agree, one order of them in rows! / 2 agrees as well.
    return np.minimum(evidence, gammaln(rows + 1) - np.log(2) - STACK_MARGIN)
