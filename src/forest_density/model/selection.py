"""The rules that turn weighed pairs into a forest."""

import itertools

import numpy as np

from forest_density.graphs.edges import Edges, as_set
from forest_density.graphs.restricted import EXACT_MATCHING_LIMIT, Restrictor
from forest_density.graphs.spanning import spanning_forest
from forest_density.model.problem import Problem

EVIDENCE_MARGIN = 1.5
MAX_RIVALS = 256


def propose(problem: Problem, weighed: Edges) -> tuple[Edges, int | None]:
    """The forest that the rule builds, heaviest edge first, and the bound t if it is restricted.

    For rule "prune" this is the whole tree, which a density's own scores then cut down.
    """
    if problem.settings.rule == "restricted":
        return _restricted(problem, weighed)
    tree = spanning_forest(weighed, problem.size)
    return tree.take(tree.weights > 0) if problem.settings.rule == "heldout" else tree, None


def tree_size_grid(size: int) -> list[int]:
    """Every bound up to 16, then steps of a quarter up to no bound at all."""
    bounds = [t for t in range(min(size, 17)) if t != 1 or size <= EXACT_MATCHING_LIMIT]
    while bounds[-1] < size - 1:
        bounds.append(min(int(bounds[-1] * 1.25), size - 1))
    return bounds


def _restricted(problem: Problem, weighed: Edges) -> tuple[Edges, int]:
    fixed = problem.settings.max_tree_edges
    bounds = tree_size_grid(problem.size) if fixed is None else [int(fixed)]
    restrictor = Restrictor(weighed, problem.size)
    forests = [restrictor.forest(bound) for bound in bounds]
    distinct, which = np.unique(Edges.join(forests).pairs, axis=0, return_inverse=True)
    cuts = np.cumsum([len(forest.weights) for forest in forests])[:-1]
    cross = np.split(problem.information(distinct, cross=True).weights[which.ravel()], cuts)
    # The held-out risk is a constant less the cross MI of the edges that survive pruning.
    best = int(np.argmax([values[values > 0].sum() for values in cross]))
    return forests[best].take(cross[best] > 0), bounds[best]


def rivals(problem: Problem, tree: Edges) -> Edges:
    """Pairs two steps apart in the tree whose MI comes close to that of an edge between them.

    Kernel MI blurs a sharp curved link more than a straight one, so two children of one parent can
    outweigh their true edges. The fitted pair densities are the better judge of such near misses.
    """
    neighbours: list[list[tuple[int, float]]] = [[] for _ in range(problem.size)]
    for (i, j), weight in zip(tree.pairs.tolist(), tree.weights.tolist(), strict=True):
        neighbours[i].append((j, weight))
        neighbours[j].append((i, weight))
    steps = [
        (min(a, b), max(a, b), lighter)
        for around in neighbours
        for (a, _), (b, lighter) in itertools.combinations(around[:8], 2)
        if lighter * len(problem.train) > 20  # below this, a pair density has too little to go on
    ]
    table = np.array(steps).reshape(-1, 3)
    found = problem.information(table[:, :2].astype(np.int32))
    closeness = found.weights / table[:, 2]
    best = np.argsort(-closeness, kind="stable")[: min(2 * problem.size, MAX_RIVALS)]
    return found.take(best[closeness[best] > 0.4])


def best_supported(pairs: np.ndarray, evidence: np.ndarray, incumbents: int, size: int) -> np.ndarray:
    """Positions of a spanning forest by evidence. A rival must beat an incumbent by more than chance."""
    lead = np.where(np.arange(len(pairs)) < incumbents, np.sqrt(2 * np.maximum(evidence, 0)), 0)
    chosen = as_set(spanning_forest(Edges(pairs, np.maximum(evidence + lead, -1e9)), size).pairs)
    return np.flatnonzero([(i, j) in chosen for i, j in pairs.tolist()])


def significant_count(evidence: np.ndarray, size: int) -> int:
    """How many edges to keep, given their cross-validated gains in descending order.

    Each edge was picked as the best of many pairs on the same rows, so a positive gain is not enough.
    As in Benjamini and Hochberg's step-up rule, the k-th must pass the log of (pairs / k), and by a
    margin that pays for the stacking weights, which are fitted on those rows too.
    """
    thresholds = EVIDENCE_MARGIN + np.log1p(size * (size - 1) / 2 / np.arange(1, len(evidence) + 1))
    return int(np.flatnonzero(evidence > thresholds).max(initial=-1)) + 1
