"""The search for what explains each pair, as in the PC algorithm (Spirtes and Glymour, 1991).

If two variables have no direct link, the neighbours of one of them hold a set given which they are independent. So the
largest p-value over the sets that are tried is a p-value for "no direct link". The neighbours are first those in the
forest, and then the links that have stood so far. Each round allows more of them, and has fewer pairs left to test.
"""

import numpy as np

from forest_density.graphs.edges import Edges
from forest_density.information.conditional.gram import NOBODY
from forest_density.information.conditional.independence import Guards, IndependenceTests, Results, sets_of

NEIGHBOURS_BY_ROUND = (2, 4, 8)  # with no more than four, twice as many links of generated networks were false
USUAL_Q = 0.05  # of the links that serve as neighbours, and of those that are reported unless another is asked for
HOPELESS_Q = 0.5  # a pair above this is tested no further


def q_values(evidence: np.ndarray, all_pairs: int) -> np.ndarray:
    """Benjamini and Hochberg's (1995), from -log(p). Those of `all_pairs` that were not tested count with p = 1."""
    order, found = np.argsort(-evidence, kind="stable"), np.empty(len(evidence))
    logs = np.log(max(all_pairs, 1) / np.arange(1, len(order) + 1)) - evidence[order]
    found[order] = np.exp(np.minimum(np.minimum.accumulate(logs[::-1])[::-1], 0))
    return found


def passing(pairs: np.ndarray, evidence: np.ndarray, all_pairs: int) -> Edges:
    return Edges(pairs, evidence).take(q_values(evidence, all_pairs) <= USUAL_Q)


def neighbours_in(links: Edges, variables: int, most: int) -> np.ndarray:
    """Shape (variables, most): each one's heaviest first, and then `NOBODY`."""
    order = np.lexsort((-np.repeat(links.weights, 2), links.pairs.ravel()))
    ends, others = links.pairs.ravel()[order], links.pairs[:, ::-1].ravel()[order]
    ranks, found = np.arange(len(ends)) - np.searchsorted(ends, ends), np.full((variables, most), NOBODY)
    found[ends[ranks < most], ranks[ranks < most]] = others[ranks < most]
    return found


def least_evidence(
    tests: IndependenceTests, pairs: np.ndarray, alone: Results, forest: Edges, guards: Guards, all_pairs: int
) -> Results:
    """For each of the `pairs`, which have the results `alone` given nothing."""
    least, variables = Results(*map(np.copy, alone)), len(tests.gram.features.widths)

    def try_subsets(neighbours: np.ndarray, end: int) -> None:
        hopeful = np.flatnonzero(q_values(least.evidence, all_pairs) < HOPELESS_Q)
        enough = np.log(max(all_pairs, 1) / (HOPELESS_Q * max(len(hopeful), 1)))
        sets = sets_of(pairs[hopeful], neighbours[pairs[hopeful, end]])[:, :-1]  # one may be the pair's other end
        if sets.shape[1] > 2:
            hopeful, sets = hopeful[sets[:, 2] != NOBODY], sets[sets[:, 2] != NOBODY]
        found = tests.given_subsets(sets, guards, enough)
        lower = found.evidence < least.evidence[hopeful]
        for kept, new in zip(least, found, strict=True):
            kept[hopeful[lower]] = new[lower]

    if guards.any:
        try_subsets(np.full((variables, 1), NOBODY), end=0)
    links = forest
    for most in NEIGHBOURS_BY_ROUND:
        for end in (0, 1):
            try_subsets(neighbours_in(links, variables, most + 1), end)
        links = passing(pairs, least.evidence, all_pairs)
    return least
