"""Which of a network's candidates are direct links, and which way they point.

A pair is tested at its later end, given that one's other parents. If the table came from an acyclic network with the
features' regressions, that would be all. Two further looks can refute a link where it did not.

  Cycles.  An undirected cycle, or a feedback loop, forces false links on an acyclic network. They vanish given other
           sets of neighbours. So do a few true links by coincidence, so those sets count only if many links vanish.
  Rows.    The matrix knows neither of rules such as "both are high", nor of values that are missing for a reason. So
           a link is tested again on the complete rows, within the joint levels of its categories.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri_exp

from forest_density.columns.knowledge import Knowledge
from forest_density.dependence.arrows import implied_arrows
from forest_density.dependence.independence import Tests, conditional_tests
from forest_density.dependence.network import Network
from forest_density.dependence.on_rows import retest_on_rows
from forest_density.dependence.orders import SIMPLE_CURVE
from forest_density.dependence.pairs import Dependence
from forest_density.dependence.significance import USUAL_Q, q_values
from forest_density.graphs.edges import NOBODY, positions_in

# The order was chosen to favour links, and the more so the more candidates there are. So a p-value is multiplied by
# their number over this, or by e at least; and by e again beside fitted factors, or if the search passed over the pair.
FAIR_CANDIDATES = 8
VANISHED, WEAKENED, EXPECTED = 2.0, 4.0, 3.0  # normal deviates
CYCLIC_SHARE = 0.01  # of the links, by which those that vanish must outnumber those that only weaken
WEAK = 0.25  # a partial correlation that a small misfit of the regressions can give
FEW_ROWS = 80
ROWS_FOR_CURVES = 300
CLEAR_MARGIN = 2.0  # nats that turning an arrow round must lose
CLEAR_CURVE = 0.4  # and this share of the link's evidence, if only its curve speaks for the arrow


class DirectLinks(NamedTuple):
    """The tested `arcs` (source, target), and for each: the `evidence` that it is a direct link; its partial
    correlation's `strengths` and `signs`; whether it is `required`, or `directed`; and its `confidence`."""

    arcs: np.ndarray
    evidence: np.ndarray
    strengths: np.ndarray
    signs: np.ndarray
    required: np.ndarray
    directed: np.ndarray
    confidence: np.ndarray

    def are_links(self, all_pairs: int) -> np.ndarray:
        return (q_values(self.evidence, all_pairs) <= USUAL_Q) | self.required


def direct_links(table: Dependence, network: Network, knowledge: Knowledge, all_pairs: int) -> DirectLinks:
    (parents, taken), positions = network.parents, network.order.positions
    hidden, sampling = network.hidden, table.sampling
    table = table._replace(
        sampling=sampling._replace(rows=sampling.rows - hidden.factors * hidden.inflation, inflation=hidden.inflation)
    )
    children, slots = np.nonzero((parents != NOBODY) & (positions[parents] < positions[:, None]))
    pairs = np.column_stack([children, parents[children, slots]])
    first = conditional_tests(
        network.matrix, table, pairs, parents[children], _with_curves(table, parents, taken)[children]
    )
    is_parent = taken[children, slots] > 0
    of_search = np.log(np.maximum((parents != NOBODY).sum(axis=1), 1) / FAIR_CANDIDATES)
    bias = np.maximum(of_search[children], 1) + ((hidden.factors > 0) | ~is_parent)
    evidence, required = np.maximum(first.evidence - bias, 0), knowledge.requires(pairs[:, ::-1])

    hopeful = np.flatnonzero((q_values(evidence, all_pairs) <= USUAL_Q) | required)
    counts = np.maximum(taken[children, slots], table.features.straight[pairs[:, 1]])
    again = _refutations(table, network, pairs[hopeful], counts[hopeful], Tests(*(each[hopeful] for each in first)))
    evidence[hopeful] = np.clip(again - bias[hopeful], 0, evidence[hopeful])

    is_link = q_values(evidence, all_pairs) <= USUAL_Q
    effective_rows = 1 / (network.candidates.weights[children, slots] * hidden.inflation)
    margins = network.order.margins.min(axis=0)[children, slots] * effective_rows
    is_measured = ~table.scores.discrete[pairs].any(axis=1)
    is_curve = is_measured & (counts > 1) & (margins > CLEAR_CURVE * evidence + 2 * CLEAR_MARGIN)
    is_known = required | ~knowledge.allows(pairs)
    usable = is_link & ((margins > CLEAR_MARGIN) & is_parent | is_known)
    directed = is_known.copy()
    directed[usable] = implied_arrows(
        pairs[usable, ::-1], (is_known | is_curve)[usable], pairs[is_link | is_parent], positions
    )

    # A normal deviate varies by one from sample to sample.
    needed = _deviates(np.log(max(all_pairs, 1) / (USUAL_Q * max(is_link.sum(), 1))))
    of_arrow = expit(margins - CLEAR_MARGIN)
    confidence = np.where(required, 1, ndtr(_deviates(evidence) - needed)) * np.where(directed & ~is_known, of_arrow, 1)
    return DirectLinks(pairs[:, ::-1], evidence, first.strengths, first.signs, required, directed, confidence)


def _with_curves(table: Dependence, parents: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """The search passes over slight curves, but a test allows for them, if the rows can spare the terms."""
    least = SIMPLE_CURVE if table.scores.rows >= ROWS_FOR_CURVES else 1
    return np.where(taken > 0, np.clip(least, taken, table.features.widths[parents]), 0)


def _deviates(evidence: np.ndarray) -> np.ndarray:
    return -ndtri_exp(-evidence - np.log(2))


def _refutations(
    table: Dependence, network: Network, links: np.ndarray, counts: np.ndarray, first: Tests
) -> np.ndarray:
    """The least evidence that is left to each of the `links` (child, parent), which has `counts` of the parent's
    features and was `first` tested so. A further test counts only if it falls short of what the link predicts, so one
    that merely has less power refutes nothing."""
    (parents, taken), features = network.parents, table.features
    ends = np.stack(np.broadcast_arrays(np.arange(len(parents))[:, None], parents), axis=-1).reshape(-1, 2)
    link_at = positions_in(np.sort(ends, axis=1), np.sort(links, axis=1)).reshape(parents.shape)
    widths = np.clip(np.append(counts, 0)[link_at], features.straight[parents], features.widths[parents]) * (
        link_at >= 0
    )
    used = np.argsort(link_at < 0, axis=1, kind="stable")[:, : (link_at >= 0).sum(axis=1).max(initial=0)]
    neighbours, widths, as_parent = (np.take_along_axis(each, used, axis=1) for each in (parents, widths, taken))
    given, given_widths = neighbours[links.T], widths[links.T]
    meet = (
        (given[0][:, :, None] == given[1][:, None]) & (given_widths[0][:, :, None] > 0) & (given_widths[1][:, None] > 0)
    )
    is_common, found, least = (meet.any(axis=2), meet.any(axis=1)), _deviates(first.evidence), first.evidence

    def retest(end: int, kept: np.ndarray | bool) -> tuple[np.ndarray, np.ndarray]:
        """Given some of one end's neighbours: the evidence, and the deviate that the link predicts."""
        again = conditional_tests(network.matrix, table, links, given[end], given_widths[end] * kept)
        changes = np.abs(again.log_variances - first.log_variances).sum(axis=1)
        return again.evidence, found * np.exp(-changes / 4) * (again.rows > 0)

    retests = [retest(0, True)]
    vanished, weakened = np.histogram(_deviates(retests[0][0][retests[0][1] > EXPECTED]), [-1, VANISHED, WEAKENED])[0]
    # A depth is measured with an error that all the counts share, so they are never quite an acyclic network.
    is_cyclic = vanished - weakened > max(CYCLIC_SHARE * len(links), np.sqrt(vanished + weakened))
    is_cyclic |= table.sampling.depth_shares.any()
    if is_cyclic or network.hidden.any:
        retests += [retest(1, True), retest(0, ~is_common[0]), retest(1, ~is_common[1]), retest(0, False)]
    limits = np.inf if is_cyclic else np.where((first.strengths < WEAK) | network.hidden.any, VANISHED, -1)
    for evidence, predicted in retests:
        least = np.where(_deviates(evidence) < np.minimum(predicted - 1, limits), np.minimum(least, evidence), least)

    # Among few rows or rare counts, parents that were chosen by chance can make each other look sure.
    is_scant = (first.rows < FEW_ROWS) | table.sampling.depth_shares.any()
    least = np.where(is_scant, np.minimum(least, retest(0, False)[0]), least)

    is_given = (as_parent[links[:, 0]] > 0) | is_common[0]
    evidence, shares = retest_on_rows(table, links, counts, given[0], given_widths[0] * is_given)
    of_matrix = conditional_tests(network.matrix, table, links, given[0], given_widths[0] * is_given).evidence
    falls_short = _deviates(evidence) < _deviates(of_matrix) * np.sqrt(shares) - 2 * np.sqrt(1 - shares)
    return np.where(falls_short, np.minimum(least, evidence), least)
