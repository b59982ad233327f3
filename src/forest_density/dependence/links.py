"""Which of a network's candidates are direct links, and which way they point.

A pair is tested at its later end, given that one's other parents. If the table came from an acyclic network with the
features' regressions, that would be all. Three further looks can refute a link where it did not.

  Cycles.  An undirected cycle, or a feedback loop, forces false links on an acyclic network. They vanish given other
           sets of neighbours. So do a few true links by coincidence, so those sets count only if many links vanish.
           With many missing values, blocks of different rows can make a neighbour's neighbour look the closer one. So
           there a link must not vanish given the neighbours of either end.
  Alone.   Parents that were chosen by chance can make each other look sure. So the evidence that a link owes to the
           others is cut by what luck can give. Among few rows or counts, none of it counts.
  Rows.    The matrix knows neither of rules such as "both are high", nor of values that are missing for a reason. So
           a link is tested again on the complete rows, within the joint levels of its categories.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri_exp

from forest_density.columns.knowledge import Knowledge
from forest_density.dependence.arrows import implied_arrows
from forest_density.dependence.features import MAX_FUNCTIONS
from forest_density.dependence.independence import Tests, conditional_tests
from forest_density.dependence.network import Network
from forest_density.dependence.on_rows import retest_on_rows
from forest_density.dependence.orders import SIMPLE_CURVE
from forest_density.dependence.pairs import Dependence
from forest_density.dependence.significance import USUAL_Q, q_values
from forest_density.graphs.edges import NOBODY, as_arcs, positions_in

# The order was chosen to favour links, and the more so the more candidates there are. So a p-value is multiplied by
# their number over this, or by e at least; and by e again beside fitted factors, or if the search passed over the pair.
FAIR_CANDIDATES = 8
VANISHED, WEAKENED, EXPECTED = 2.0, 4.0, 3.0  # normal deviates
CYCLIC_SHARE = 0.01  # of the links, by which those that vanish must outnumber those that only weaken
MANY_MISSING = 0.1  # of the values
RETEST_CAUTION = 0.5  # too much caution about missing values would make true links vanish
WEAK = 0.25  # a partial correlation that a small misfit of the regressions can give
# The best of d chance parents explains 2 log(d) / rows of a child, and raises the others' evidence of about log(d) by
# that share. So luck gives a link up to this many times log(d)^2 / rows nats.
LUCK = 8
FEW_ROWS = 80  # with fewer independent rows, a few parents chosen by chance explain much of a child
ROWS_FOR_CURVES = 300  # with fewer, three terms for every parent would cost a test too many of its degrees of freedom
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


def direct_links(table: Dependence, network: Network, knowledge: Knowledge, all_pairs: int) -> DirectLinks:
    """Test each variable's earlier candidates, which are some of `all_pairs`, and give arrows to those that pass."""
    parents, taken = network.parents
    positions, hidden = network.order.positions, network.hidden
    # A factor costs one row for its fit, and one more since among few rows it stands for others that were too faint.
    rows = table.sampling.rows - 2 * hidden.factors * hidden.inflation
    table = table._replace(sampling=table.sampling._replace(rows=rows, inflation=hidden.inflation))
    is_tested = (parents != NOBODY) & (positions[parents] < positions[:, None])
    pairs = as_arcs(parents)[is_tested]
    children, arcs = pairs[:, 0], pairs[:, ::-1]
    is_parent, required = taken[is_tested] > 0, knowledge.requires(arcs)

    # The test given the child's other parents, less the selection bias.
    first = conditional_tests(
        network.matrix, table, pairs, parents[children], _with_curves(table, parents, taken)[children]
    )
    of_search = np.log(np.maximum((parents != NOBODY).sum(axis=1), 1) / FAIR_CANDIDATES)
    bias = np.maximum(of_search[children], 1) + ((hidden.factors > 0) | ~is_parent)
    evidence = np.maximum(first.evidence - bias, 0)

    # The further looks, at the pairs that have passed.
    passed = (q_values(evidence, all_pairs) <= USUAL_Q) | required
    counts = np.maximum(taken[is_tested], table.features.straight[pairs[:, 1]])
    again = _least_evidence(table, network, pairs[passed], counts[passed], Tests(*(each[passed] for each in first)))
    evidence[passed] = np.clip(again - bias[passed], 0, evidence[passed])
    is_link = q_values(evidence, all_pairs) <= USUAL_Q

    # The arrows. A margin is the nats that the score would lose if its arc were turned round.
    effective_rows = 1 / (network.candidates.weights[is_tested] * hidden.inflation)
    margins = network.order.margins.min(axis=0)[is_tested] * effective_rows
    is_measured = ~table.scores.discrete[pairs].any(axis=1)
    is_curve = is_measured & (counts > 1) & (margins > CLEAR_CURVE * evidence + 2 * CLEAR_MARGIN)
    is_known = required | ~knowledge.allows(pairs)
    usable = is_link & ((margins > CLEAR_MARGIN) & is_parent | is_known)
    directed = is_known.copy()
    directed[usable] = implied_arrows(
        arcs[usable], (is_known | is_curve)[usable], pairs[is_link | is_parent], positions
    )

    # The confidence. A normal deviate varies by one from sample to sample.
    needed = _deviates(np.log(max(all_pairs, 1) / (USUAL_Q * max(is_link.sum(), 1))))
    of_arrow = expit(margins - CLEAR_MARGIN)
    confidence = np.where(required, 1, ndtr(_deviates(evidence) - needed)) * np.where(directed & ~is_known, of_arrow, 1)
    return DirectLinks(arcs, evidence, first.strengths, first.signs, required, directed, confidence)


def _with_curves(table: Dependence, parents: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """The search passes over slight curves, but a test allows for them, if the rows can spare the terms."""
    least = SIMPLE_CURVE if table.scores.rows >= ROWS_FOR_CURVES else 1
    return (taken > 0) * np.clip(least, taken, table.features.widths[parents])


def _deviates(evidence: np.ndarray) -> np.ndarray:
    """The normal deviate whose two-sided p-value has this evidence."""
    return -ndtri_exp(-evidence - np.log(2))


def _least_evidence(
    table: Dependence, network: Network, links: np.ndarray, counts: np.ndarray, first: Tests
) -> np.ndarray:
    """What the three further looks leave to each of the `links` (child, parent), which has `counts` of the parent's
    features and was `first` tested so. A further test counts only if it falls short of what the link predicts, so one
    that merely has less power refutes nothing."""
    neighbours, widths, taken = _neighbours_of_ends(table, network, links, counts)
    meet = (
        (neighbours[0, :, :, None] == neighbours[1, :, None]) & (widths[0, :, :, None] > 0) & (widths[1, :, None] > 0)
    )
    is_common = meet.any(axis=2), meet.any(axis=1)

    def retest(end: int, kept: np.ndarray | bool = True) -> Tests:
        """Given the `kept` ones among the neighbours of the child (0) or of the parent (1)."""
        return conditional_tests(network.matrix, table, links, neighbours[end], widths[end] * kept, RETEST_CAUTION)

    alone = retest(0, False)
    # A depth is measured with an error that all the counts share, so they are never quite an acyclic network.
    has_depth = table.sampling.depth_shares.any()

    # Cycles.
    has_gaps = table.scores.counts.mean() < (1 - MANY_MISSING) * table.scores.rows
    retests = [retest(0), retest(1)] if has_gaps else [retest(0)]
    is_cyclic = has_depth or _many_vanish(first, retests[0])
    if is_cyclic or network.hidden.any:
        retests += [retest(1), retest(0, ~is_common[0]), retest(1, ~is_common[1]), alone]
    limits = np.inf if is_cyclic else np.where((first.strengths < WEAK) | network.hidden.any | has_gaps, VANISHED, -1)
    least = first.evidence
    for again in retests:
        falls_short = _deviates(again.evidence) < np.minimum(_predicted(first, again) - 1, limits)
        least = np.minimum(least, np.where(falls_short, again.evidence, np.inf))

    # Alone.
    luck = LUCK * np.log(len(table.scores)) ** 2 / (first.rows + 1)
    luck[(first.rows < FEW_ROWS) | has_depth] = np.inf
    least = np.minimum(least, np.maximum(alone.evidence, first.evidence - luck))

    # Rows, given the child's parents and the neighbours that both ends have.
    given, given_counts = neighbours[0], widths[0] * ((taken[0] > 0) | is_common[0])
    evidence, shares = retest_on_rows(table, links, counts, given, given_counts)
    ran, expected = shares > 0, np.zeros(len(links))
    expected[ran] = _deviates(
        conditional_tests(network.matrix, table, links[ran], given[ran], given_counts[ran]).evidence
    )
    falls_short = _deviates(evidence) < expected * np.sqrt(shares) - 2 * np.sqrt(1 - shares)
    return np.minimum(least, np.where(falls_short, evidence, np.inf))


def _neighbours_of_ends(table: Dependence, network: Network, links: np.ndarray, counts: np.ndarray) -> list[np.ndarray]:
    """Three arrays of shape (2 ends, links, most neighbours): an end's neighbours along the `links`; how many features
    of each a test is given, which is zero for padding; and how many the search took of it as a parent."""
    parents, taken = network.parents
    candidates = np.sort(as_arcs(parents).reshape(-1, 2), axis=1)
    link_at = positions_in(candidates, np.sort(links, axis=1)).reshape(parents.shape)
    is_link = link_at >= 0
    # An end may follow a curve of its neighbour even if the search has the link the other way round, and straight.
    wanted = np.append(counts, 0)[link_at] + MAX_FUNCTIONS * network.candidates.looks_curved
    widths = is_link * np.clip(wanted, table.features.straight[parents], table.features.widths[parents])
    slots = np.argsort(~is_link, axis=1, kind="stable")[:, : is_link.sum(axis=1).max(initial=0)]
    return [np.take_along_axis(each, slots, axis=1)[links.T] for each in (parents, widths, taken)]


def _predicted(first: Tests, again: Tests) -> np.ndarray:
    """The deviate that a true link should have when it is tested `again`. It is the `first` one, less what is lost
    because the new set leaves another share of each end's variance."""
    changes = np.abs(again.log_variances - first.log_variances).sum(axis=1)
    return _deviates(first.evidence) * np.exp(-changes / 4) * (again.rows > 0)


def _many_vanish(first: Tests, again: Tests) -> bool:
    """Whether, of the links that should show `again`, clearly more vanish than only weaken: the mark of cycles."""
    deviates = _deviates(again.evidence[_predicted(first, again) > EXPECTED])
    vanished, weakened = np.histogram(deviates, [-1, VANISHED, WEAKENED])[0]
    return vanished - weakened > max(CYCLIC_SHARE * len(first.evidence), np.sqrt(vanished + weakened))
