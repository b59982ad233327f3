"""From a table's candidate pairs to its network: the candidate parents, what the table hides, and the search."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from forest_density.columns.knowledge import Knowledge
from forest_density.dependence.factors import Hidden, find_hidden
from forest_density.dependence.matrix import Blocks
from forest_density.dependence.orders import (
    COEFFICIENT_COST,
    REQUIRED_GAIN,
    SIMPLE_CURVE,
    Candidates,
    Order,
    OrderSearch,
)
from forest_density.dependence.pairs import Dependence, PairSummary, summarise
from forest_density.dependence.regression import MAX_FEATURES, Matrix
from forest_density.graphs.edges import NOBODY, Edges, as_arcs, as_lists, first_occurrences, neighbours_in, orient

PARTNERS = 12  # candidate parents of each variable by dependence, and as many at least by partial correlation
PARTIAL_PAIRS = 4000  # of the latter in all. In a narrow, dense network, paths often cancel both correlations.
MAX_PARTIAL_ENTRIES, MAX_PARTIAL_VALUES = 2**22, 2**23  # of the matrix that they come from, and of the rows for that
MIN_EVIDENCE = 3.0  # of dependence, for a candidate
# Of a pair's MI, that a curve costs. Skewed noise or a discrete end bends a straight link a little, and mostly when it
# is regressed backwards, so a slight curve must not choose the order.
SLIGHT_CURVE = 0.2
NEAR_COPY = 0.998  # a correlation, such as that of one quantity in two units
RIDGE = 1e-4  # so that a copy explains all but this share of a variable
MISSING_RIDGE = 0.3  # of the odds of a missing value, since blocks of different rows do not quite fit together
MAX_ROUNDS = 6
DOUBTFUL_FACTORS = 2
# Kicks times links. In a dense network each takes long, and in a wide one a few would change next to nothing.
MAX_KICKS, KICKED_LINKS = 60, 4000


class Network(NamedTuple):
    """The `order` that the search found among the `candidates`, on the `matrix` less what is `hidden`."""

    candidates: Candidates
    order: Order
    matrix: Matrix
    hidden: Hidden

    @property
    def parents(self) -> tuple[np.ndarray, np.ndarray]:
        """Each variable's candidates, and how many features it has taken of each."""
        return self.candidates.parents, self.order.taken


def candidate_parents(table: Dependence, pairs: np.ndarray, summary: PairSummary, knowledge: Knowledge) -> np.ndarray:
    """Shape (variables, any number), padded with `NOBODY`: each one's best partners, by the evidence of the listed
    `pairs` and by partial correlation, and as many that chose it."""
    d = len(table.scores)
    lists = [neighbours_in(Edges(pairs, summary.evidence).take(summary.evidence > MIN_EVIDENCE), d, PARTNERS)]
    if d * knowledge.sources <= MAX_PARTIAL_ENTRIES:
        lists.append(_by_partial_correlation(table, knowledge.sources, max(PARTNERS, PARTIAL_PAIRS // d)))
    chosen = np.vstack([as_arcs(each)[each != NOBODY] for each in lists])
    ranks = np.concatenate([np.nonzero(each != NOBODY)[1] for each in lists])
    most = sum(each.shape[1] for each in lists)
    arcs = np.vstack([knowledge.required[:, ::-1], chosen, chosen[:, ::-1]])
    ranks = np.concatenate([np.full(len(knowledge.required), -1), ranks, most + ranks])

    # Near copies would share out their links at random. So the first of them stands for all, and the others hang on it.
    originals, copies = np.arange(d), pairs[np.abs(summary.correlations) > NEAR_COPY]
    np.minimum.at(originals, copies[:, 1], copies[:, 0])
    kept = (originals[arcs] == arcs).all(axis=1) | (originals[arcs] == arcs[:, ::-1]).any(axis=1) | (ranks < 0)
    return parent_lists(arcs[kept][np.argsort(ranks[kept], kind="stable")], table, knowledge, 2 * most)


def parent_lists(arcs: np.ndarray, table: Dependence, knowledge: Knowledge, most: int) -> np.ndarray:
    """Of the `arcs` (child, parent), which may repeat, each child's first `most` that are allowed."""
    arcs = arcs[knowledge.allows(arcs[:, ::-1]) & (table.features.widths[arcs] > 0).all(axis=1)]
    firsts = first_occurrences(arcs)
    longest = np.bincount(arcs[firsts, 0]).max(initial=1)
    return as_lists(arcs[firsts], firsts, len(table.scores), min(longest, most))


def _by_partial_correlation(table: Dependence, sources: int, count: int) -> np.ndarray:
    """Each variable's best `count` among the `sources`, when it is regressed on all of them, with a ridge."""
    features, d = table.features, len(table.scores)
    owners = np.repeat(np.arange(d), features.straight)
    wanted = features.starts[owners] + np.arange(len(owners)) - np.searchsorted(owners, owners)
    rows, k = min(table.scores.rows, MAX_PARTIAL_VALUES // max(len(wanted), 1)), int(np.searchsorted(owners, sources))
    values = features.values(table.scores, slice(0, rows), wanted)
    covariances = (values @ values[:k].T / rows).astype(float)
    precision = np.linalg.inv(covariances[:k] + (10 * RIDGE + (k / rows) ** 2) * np.eye(k))
    squares = np.vstack([precision / np.sqrt(precision.diagonal())[:, None], covariances[k:] @ precision]) ** 2
    by_owner = sparse.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))), (d, len(owners)))
    squares = by_owner @ (squares / precision.diagonal() - 1 / rows) @ by_owner[:sources, :k].T
    np.fill_diagonal(squares, -np.inf)
    best = np.argsort(-squares, axis=1, kind="stable")[:, :count]
    return np.where(best == np.arange(d)[:, None], NOBODY, best)


def first_parents(table: Dependence, forest: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `Network.parents`, for the `forest` alone. The `positions` break ties between its possible roots."""
    in_order = np.argsort(positions)
    parents = np.append(in_order, NOBODY)[orient(positions[forest], len(positions))[1]][positions, None]
    counts = np.clip(SIMPLE_CURVE, table.features.straight, table.features.widths)
    return parents, np.where(parents == NOBODY, 0, counts[parents])


def find_network(
    table: Dependence,
    parents: np.ndarray,
    knowledge: Knowledge,
    positions: np.ndarray,
    hidden: Hidden,
    *,
    thorough: bool,
) -> Network:
    """Search among the candidate `parents`, from these `positions` in the order and with this first guess of what is
    `hidden`. A `thorough` search judges that again beside each network, and tries to escape a local optimum."""
    n, blocks = table.scores.rows, _blocks_of_families(table, parents)
    candidates = _with_costs(table, blocks, parents, knowledge)
    missing_odds = n / np.maximum(table.scores.counts, 1) - 1

    def search_without(hidden: Hidden, positions: np.ndarray, sweeps: int | None = None) -> OrderSearch:
        ridges, room = RIDGE + MISSING_RIDGE * missing_odds, min(MAX_FEATURES, n // 2 + 1)
        matrix = Matrix(table.features, hidden.taken_from(blocks, table), ridges, room)
        search = OrderSearch(matrix, candidates._replace(weights=candidates.weights * hidden.inflation), positions, n)
        search.settle(sweeps)
        return search

    def merit(order: Order) -> float:
        """The penalised log-likelihood a row, with whatever factors the order leaves."""
        left = find_hidden(table, parents, order.taken, order.positions)
        coefficients = order.taken.sum() + len(parents) * left.factors
        costs = COEFFICIENT_COST * coefficients + candidates.cost * np.count_nonzero(order.taken)
        return left.likelihood - costs * hidden.inflation / n

    # The order and what is hidden are found in turn, each given the other.
    if thorough and hidden.any:
        hidden = hidden._replace(inflation=1.0)  # what a forest leaves is mostly its missing links
        for _ in range(MAX_ROUNDS):
            positions, taken, *_ = search_without(hidden, positions, sweeps=1).order
            before, hidden = hidden, find_hidden(table, parents, taken, positions)
            if hidden.is_like(before) or not hidden.any:
                break
    search = search_without(hidden, positions)

    # A network can grow round a false factor and keep it alive. So it must beat one that was grown without.
    if thorough and 0 < hidden.factors <= DOUBTFUL_FACTORS:
        plain = hidden._replace(weights=hidden.weights[:, :0], uncertainty=np.empty((0, 0)))
        other = search_without(plain, search.order.positions)
        if merit(other.order) > merit(search.order):
            search, hidden = other, plain

    search.kick(thorough * min(MAX_KICKS, KICKED_LINKS // (1 + int(np.count_nonzero(search.order.taken)))))
    for_tests = search.matrix._replace(ridges=RIDGE + 0.5 * np.sqrt(missing_odds / n))
    return Network(candidates, search.order, for_tests, hidden)


def _blocks_of_families(table: Dependence, parents: np.ndarray) -> Blocks:
    """All that a regression can need: those of each pair among a variable and its candidate `parents`."""
    members, d = as_arcs(parents).ravel(), len(parents)
    families = sparse.csr_array(
        (np.ones(len(members), np.float32), (np.arange(d).repeat(2 * parents.shape[1]), members)), (d, d)
    )
    blocks = table.blocks(np.column_stack(sparse.triu(families.T @ families, 1).coords))
    blocks.drop_selected_curves(table.features)
    return blocks


def _with_costs(table: Dependence, blocks: Blocks, parents: np.ndarray, knowledge: Knowledge) -> Candidates:
    """What each of the candidate `parents` costs, from its own block with the child."""
    arcs, n = as_arcs(parents).reshape(-1, 2), table.scores.rows
    alone = summarise(table, blocks, arcs)
    weights = table.sampling.design_effects(arcs) / np.maximum(alone.rows, 1)
    rewards = REQUIRED_GAIN / n * knowledge.requires(arcs[:, ::-1])
    of_arcs = weights, rewards, alone.looks_curved, SLIGHT_CURVE * alone.information
    # About the log of the number of pairs that compete for a link, and as in BIC half that of the rows.
    cost = 0.5 * np.log(n * len(parents)) - 1
    return Candidates._make([parents, *(each.reshape(parents.shape) for each in of_arcs), cost])
