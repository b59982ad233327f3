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
from forest_density.dependence.pairs import Dependence
from forest_density.dependence.significance import USUAL_Q, q_values
from forest_density.graphs.edges import NOBODY, positions_in

SELECTION_BIAS = (
    1.0  # nats off each evidence, since the order was chosen to favour links; twice that beside fitted factors
)
VANISHED, WEAKENED, EXPECTED = 2.0, 4.0, 3.0  # normal deviates
CYCLIC_SHARE = 0.01  # of the links, by which those that vanish must outnumber those that only weaken
WEAK = 0.25  # a partial correlation that a small misfit of the regressions can give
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
    bias = SELECTION_BIAS * (1 + (hidden.factors > 0))
    children, slots = np.nonzero((parents != NOBODY) & (positions[parents] < positions[:, None]))
    pairs = np.column_stack([children, parents[children, slots]])
    first = conditional_tests(network.matrix, table, pairs, parents[children], taken[children])
    evidence, required = np.maximum(first.evidence - bias, 0), knowledge.requires(pairs[:, ::-1])

    hopeful = np.flatnonzero((q_values(evidence, all_pairs) <= USUAL_Q) | required)
    counts = np.maximum(taken[children, slots], table.features.straight[pairs[:, 1]])
    again = _refutations(table, network, pairs[hopeful], counts[hopeful], Tests(*(each[hopeful] for each in first)))
    evidence[hopeful] = np.clip(again - bias, 0, evidence[hopeful])

    is_link = q_values(evidence, all_pairs) <= USUAL_Q
    margins = network.order.margins.min(axis=0)[children, slots] / (
        network.candidates.weights[children, slots] * network.hidden.inflation
    )
    is_curve = (
        (counts > 1) & ~table.scores.discrete[pairs].any(axis=1) & (margins > CLEAR_CURVE * evidence + 2 * CLEAR_MARGIN)
    )
    is_known, is_parent = required | ~knowledge.allows(pairs), taken[children, slots] > 0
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

    limits = np.where((first.strengths < WEAK) | network.hidden.any, VANISHED, -1)
    # Each end's neighbours, those that the other end lacks, and none.
    sets = [(0, True), (1, True), (0, ~is_common[0]), (1, ~is_common[1]), (0, False)]
    for at, (end, kept) in enumerate(sets):
        again = conditional_tests(network.matrix, table, links, given[end], given_widths[end] * kept)
        predicted = (
            found * np.exp(-np.abs(again.log_variances - first.log_variances).sum(axis=1) / 4) * (again.rows > 0)
        )
        deviates = _deviates(again.evidence)
        vanished, weakened = np.histogram(deviates[predicted > EXPECTED], [-1, VANISHED, WEAKENED])[0]
        if at == 0 and (
            vanished - weakened > max(CYCLIC_SHARE * len(links), np.sqrt(vanished + weakened))
            or table.sampling.depth_shares.any()
        ):
            limits[:] = np.inf
        least = np.where(deviates < np.minimum(predicted - 1, limits), np.minimum(least, again.evidence), least)

    is_given = (as_parent[links[:, 0]] > 0) | is_common[0]
    evidence, shares = retest_on_rows(table, links, counts, given[0], given_widths[0] * is_given)
    falls_short = _deviates(evidence) < found * np.sqrt(shares) - 2 * np.sqrt(1 - shares)
    return np.where(falls_short, np.minimum(least, evidence), least)
