"""How often an edge is chosen again when the rows change."""

import numpy as np

from forest_density.graphs.edges import Edges, positions_in
from forest_density.graphs.shortlist import shortlist_of
from forest_density.model.evidence import select_by_evidence, swap_candidates
from forest_density.model.fitting import fit_forest
from forest_density.model.forest import Forest
from forest_density.model.pair_information import PARTNERS, PairInformation
from forest_density.model.selection import propose
from forest_density.model.training import Training
from forest_density.support.parallel import one_blas_thread
from forest_density.support.progress import progress

# As many rows as a bootstrap sample has distinct ones. Repeated rows would leak across validation folds.
SHARE = 0.632


def default_resamples(n: int, d: int) -> int:
    """Large tables get fewer, and tables with few rows none."""
    return 0 if n < 20 else 20 if d <= 500 and n * d <= 500_000 else 5


def edge_confidence(forest: Forest, training: Training) -> np.ndarray:
    """For each edge, the share of fits to random subsets of the rows that choose it too."""
    settings, edges, candidates = training.settings, forest.density.pairs, None
    if forest.links is not None:
        links = Edges(forest.links.pairs, forest.links.weights)
        candidates = shortlist_of(links, training.size, PARTNERS[settings.rule]).pairs
    rng, votes = np.random.default_rng(settings.random_state), np.zeros(len(edges))
    with one_blas_thread(), progress(settings.n_resamples, "Edge confidence") as advance:
        for _ in range(settings.n_resamples if len(edges) else 0):
            resample = training.resampled(rng, SHARE)
            chosen = fit_forest(resample).density.pairs if candidates is None else _graph(resample, candidates)
            votes += positions_in(edges, chosen) >= 0
            advance()
    return votes / settings.n_resamples


def _graph(training: Training, candidates: np.ndarray) -> np.ndarray:
    """The copula's edges among the `candidates`. Normal scores of the ranks stand in for fitted margins."""
    information = PairInformation(training)
    weighed = information.weigh(candidates, cross=training.settings.rule == "heldout")
    proposal = propose(training, information, weighed).edges
    swaps, (scores, heldout_scores) = swap_candidates(proposal, information, training), information.rank_scores()
    return select_by_evidence(training, proposal, swaps, scores, heldout_scores, graph_only=True).edges.pairs
