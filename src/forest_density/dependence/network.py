"""From a table's candidate pairs to its network: the candidate parents, what the table hides, and the search."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from forest_density.columns.knowledge import Knowledge
from forest_density.dependence.factors import Hidden, find_hidden
from forest_density.dependence.orders import REQUIRED_GAIN, SIMPLE_CURVE, Candidates, Order, OrderSearch
from forest_density.dependence.pairs import Dependence, summarise
from forest_density.dependence.regression import MAX_FEATURES, Matrix
from forest_density.graphs.edges import NOBODY, Edges, neighbours_in

PARTNERS = 12  # candidate parents of each variable by dependence, and as many at least by partial correlation
PARTIAL_PAIRS = 4000  # of the latter in all. In a narrow, dense network, paths often cancel both correlations.
MAX_PARTIAL_ENTRIES, MAX_PARTIAL_VALUES = 2**22, 2**25  # of the matrix that they come from, and of the rows for that
MIN_EVIDENCE = 3.0  # of dependence, for a candidate
RIDGE = 1e-4  # so that a copy explains all but this share of a variable
MISSING_RIDGE = 0.3  # of the odds of a missing value, since blocks of different rows do not quite fit together
MAX_ROUNDS = 6
KICKS = 20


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


def candidate_parents(table: Dependence, dependent: Edges, knowledge: Knowledge) -> np.ndarray:
    """Shape (variables, any number), padded with `NOBODY`: each one's best partners, by the evidence of the `dependent`
    pairs and by partial correlation, and as many that chose it."""
    d = len(table.scores)
    lists = [neighbours_in(dependent.take(dependent.weights > MIN_EVIDENCE), d, PARTNERS)]
    if d * knowledge.sources <= MAX_PARTIAL_ENTRIES:
        lists.append(_by_partial_correlation(table, knowledge.sources, max(PARTNERS, PARTIAL_PAIRS // d)))
    chosen = np.vstack([np.column_stack([np.repeat(np.arange(d), each.shape[1]), each.ravel()]) for each in lists])
    ranks = np.concatenate([np.tile(np.arange(each.shape[1]), d) for each in lists])
    most = sum(each.shape[1] for each in lists)
    chosen, ranks = chosen[chosen[:, 1] != NOBODY], ranks[chosen[:, 1] != NOBODY]
    arcs = np.vstack([knowledge.required[:, ::-1], chosen, chosen[:, ::-1]])
    ranks = np.concatenate([np.full(len(knowledge.required), -1), ranks, most + ranks])
    return parent_lists(arcs, ranks, table, knowledge, 2 * most)


def parent_lists(arcs: np.ndarray, ranks: np.ndarray, table: Dependence, knowledge: Knowledge, most: int) -> np.ndarray:
    """Of the `arcs` (child, parent), those that are allowed, and of those each child's `most` with the lowest `ranks`."""
    allowed = knowledge.allows(arcs[:, ::-1]) & (table.features.widths[arcs] > 0).all(axis=1)
    arcs = arcs[allowed][np.argsort(ranks[allowed], kind="stable")]
    arcs = arcs[np.sort(np.unique(arcs[:, 0].astype(np.int64) << 32 | arcs[:, 1], return_index=True)[1])]
    children, parents = arcs[np.argsort(arcs[:, 0], kind="stable")].T
    slots = np.arange(len(children)) - np.searchsorted(children, children)
    lists = np.full((len(table.scores), min(slots.max(initial=0) + 1, most)), NOBODY)
    lists[children[slots < most], slots[slots < most]] = parents[slots < most]
    return lists


def _by_partial_correlation(table: Dependence, sources: int, count: int) -> np.ndarray:
    """Each variable's best `count` among the `sources`, when it is regressed on all of them, with a ridge."""
    features, d = table.features, len(table.scores)
    owners = np.repeat(np.arange(d), features.straight)
    wanted = features.starts[owners] + np.arange(len(owners)) - np.searchsorted(owners, owners)
    rows, k = min(table.scores.rows, MAX_PARTIAL_VALUES // max(len(wanted), 1)), np.searchsorted(owners, sources)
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
    """As `Network.parents`, for the `forest` alone, with each edge pointing to the later of its ends' `positions`."""
    arcs = np.where(np.greater(*positions[forest].T)[:, None], forest, forest[:, ::-1])
    parents = parent_lists(arcs, np.arange(len(arcs)), table, Knowledge.none(len(positions)), PARTNERS)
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
    features, n, d = table.features, table.scores.rows, len(parents)
    children = np.broadcast_to(np.arange(d)[:, None], parents.shape)
    arcs = np.stack([children, np.where(parents == NOBODY, children, parents)], axis=-1)
    families = sparse.csr_array(
        (np.ones(arcs.size, np.float32), (np.repeat(children.ravel(), 2), arcs.ravel())), (d, d)
    )
    blocks = table.blocks(np.column_stack(sparse.triu(families.T @ families, 1).coords))
    alone = summarise(features, blocks, arcs.reshape(-1, 2), table.sampling)
    weights = table.sampling.design_effects(arcs) / np.maximum(alone.rows.reshape(parents.shape), 1)
    rewards = REQUIRED_GAIN / n * knowledge.requires(arcs[..., ::-1].reshape(-1, 2)).reshape(parents.shape)
    # About the log of the number of pairs that compete for a link, and as in BIC half that of the rows.
    candidates = Candidates.of(
        parents, weights, rewards, alone.looks_curved.reshape(parents.shape), 0.5 * np.log(n * d) - 1
    )
    odds = n / np.maximum(table.scores.counts, 1) - 1

    # What a forest leaves is mostly its missing links, so the inflation is first measured beside a network.
    is_settled, hidden = not (thorough and hidden.any), hidden._replace(inflation=1.0) if thorough else hidden
    for round_number in range(MAX_ROUNDS):
        room = min(MAX_FEATURES, n // 2 + 1)
        matrix = Matrix(features, hidden.taken_from(blocks, table), RIDGE + MISSING_RIDGE * odds, room)
        search = OrderSearch(matrix, candidates._replace(weights=weights * hidden.inflation), positions, n)
        positions = search.order.positions
        if is_settled or round_number == MAX_ROUNDS - 1:
            break
        search.settle(sweeps=2)
        before, hidden = hidden, find_hidden(table, parents, search.order.taken, positions)
        is_settled = hidden.is_like(before)
    search.settle()
    search.kick(KICKS * thorough)
    return Network(candidates, search.order, matrix._replace(ridges=RIDGE + 0.5 * np.sqrt(odds / n)), hidden)
