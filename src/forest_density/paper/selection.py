"""The paper's three rules that turn pairs with their MI into a forest (its sections 3 and 5)."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from forest_density.graphs.edges import Edges
from forest_density.graphs.restricted import EXACT_MATCHING_LIMIT, Restrictor
from forest_density.graphs.spanning import spanning_forest
from forest_density.support.settings import Settings

EVERY_BOUND_UP_TO = 16  # edges a tree; past this, one more edge changes little
BOUND_GROWTH = 1.25  # from each larger bound to the next

OfPairs = Callable[[np.ndarray], np.ndarray]  # gives a number for each of some pairs (k, 2)


class Proposal(NamedTuple):
    """The forest that a rule builds, heaviest edge first, and the bound on its trees if it has one."""

    edges: Edges
    max_tree_edges: int | None = None


def propose(pairs: Edges, size: int, settings: Settings, cross_information: OfPairs) -> Proposal:
    """Under the rule "prune" this is the whole Chow-Liu tree, which a density's own scores then cut down."""
    if settings.rule == "restricted":
        return _least_risk_restricted(pairs, size, settings.max_tree_edges, cross_information)
    tree = spanning_forest(pairs, size)
    return Proposal(tree.take(tree.weights > 0) if settings.rule == "heldout" else tree)


def kept_on_heldout(gains: Sequence[float] | np.ndarray, rule: str) -> tuple[np.ndarray, int]:
    """From each edge's held-out gain: the total with 0, 1, 2, ... edges, and how many the rule keeps."""
    totals = np.cumsum([0, *gains])
    return totals, int(totals.argmax()) if rule == "prune" else len(gains)


def tree_size_grid(size: int) -> list[int]:
    """The bounds that are tried on `size` variables, from no edges up to no bound at all."""
    bounds = [t for t in range(min(size, EVERY_BOUND_UP_TO + 1)) if t != 1 or size <= EXACT_MATCHING_LIMIT]
    while bounds[-1] < size - 1:
        bounds.append(min(int(bounds[-1] * BOUND_GROWTH), size - 1))
    return bounds


def _least_risk_restricted(pairs: Edges, size: int, fixed: int | None, cross_information: OfPairs) -> Proposal:
    """Build a forest for each bound, drop its edges whose cross MI is not positive, and keep the best. A forest's
    held-out risk is a constant less the sum of its cross MI."""
    bounds = tree_size_grid(size) if fixed is None else [int(fixed)]
    restrictor = Restrictor(pairs, size)
    forests = [restrictor.forest(bound) for bound in bounds]

    distinct, which = np.unique(Edges.join(forests).pairs, axis=0, return_inverse=True)
    cross_mi = cross_information(distinct)[which.ravel()]
    by_forest = np.split(cross_mi, np.cumsum([len(forest.weights) for forest in forests])[:-1])
    best = int(np.argmax([values[values > 0].sum() for values in by_forest]))
    return Proposal(forests[best].take(by_forest[best] > 0), bounds[best])
