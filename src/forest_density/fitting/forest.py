"""The default model's forest: the maximum spanning forest of the MI, less the edges that could be chance."""

from typing import NamedTuple

import numpy as np

from forest_density.dependence.pairs import Dependence, PairSummary
from forest_density.dependence.significance import USUAL_Q, q_values
from forest_density.fitting.resamples import resampled_rows, shares_among
from forest_density.fitting.training import Training, split_for
from forest_density.graphs.edges import Edges, positions_in
from forest_density.graphs.shortlist import shortlist_of
from forest_density.paper.selection import Proposal, propose

RESAMPLED_PARTNERS = 6


class Weighed(NamedTuple):
    """The candidate `pairs`, their `summary`, and the forest that they give."""

    pairs: np.ndarray
    summary: PairSummary
    forest: Proposal


def weigh(
    training: Training, table: Dependence, pairs: np.ndarray, groups: np.ndarray | None, heldout: Dependence | None
) -> Weighed:
    """The rules "heldout" and "restricted" judge an edge by its MI in other rows, less what an edge costs. Those rows
    are the caller's `heldout` ones, or else a part of the `table`."""
    settings, plan = training.settings, training.plan
    summary = table.summary(pairs)
    edges = Edges(pairs, summary.information).take(summary.evidence > 0)
    if heldout is None and (split := split_for(settings, table.scores.rows, groups, settings.random_state)):
        heldout = table.take_rows(split.heldout)
        edges = edges._replace(weights=table.take_rows(split.train).summary(edges.pairs).information)

    def on_heldout(some: np.ndarray) -> np.ndarray:
        assert heldout is not None
        return heldout.summary(some).information - 0.5 / heldout.scores.rows

    if settings.rule == "heldout":
        edges = edges._replace(weights=np.minimum(edges.weights, on_heldout(edges.pairs)))
    tree, bound = propose(edges, plan.variables, settings, on_heldout)
    if training.heldout is None:  # otherwise the edges' distributions will be judged on those rows
        tree = tree.take(q_values(summary.evidence[positions_in(tree.pairs, pairs)], plan.pairs) <= USUAL_Q)
    return Weighed(pairs, summary, Proposal(tree, bound))


def edge_confidence(
    training: Training, table: Dependence, weighed: Weighed, kept: np.ndarray, heldout: Dependence | None
) -> np.ndarray:
    """For each of the `kept` edges, the share of resamples that choose it too."""
    plan, groups = training.plan, training.groups
    partners = RESAMPLED_PARTNERS if training.settings.rule == "prune" else plan.partners
    pairs = shortlist_of(Edges(weighed.pairs, weighed.summary.information), plan.variables, partners).pairs
    forests = (
        weigh(
            training, table.take_rows(rows), pairs, None if groups is None else groups[rows], heldout
        ).forest.edges.pairs
        for rows in resampled_rows(plan.rows, groups, training.settings)
    )
    return shares_among(kept, forests)
