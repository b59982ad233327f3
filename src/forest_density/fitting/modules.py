"""Modules: the communities of the rising links, with each variable's membership and each row's activity.

A module's activity in a row is the mean normal score of its variables, scaled to mean 0 and deviation 1 in the fitted
rows. A variable's membership is its correlation with that.
"""

from typing import NamedTuple

import numpy as np

from forest_density.graphs.edges import Edges
from forest_density.graphs.modules import NO_MODULE, stable_communities
from forest_density.information.conditional.search import USUAL_Q, neighbours_in, q_values
from forest_density.margins.scores.codes import Codes
from forest_density.margins.scores.sums import MeanScores
from forest_density.support.parallel import thread_map

LINKS_A_VARIABLE = 12  # its strongest; as many as the screen keeps, so that a table's width does not change them
NOISE_SHARE = 0.01  # of the variables that depend on nothing, at most, take part
LEAST_CORRELATION = 0.1  # a variable whose best link is weaker goes to one module or another by chance


class Modules(NamedTuple):
    """`labels` and `memberships` are (variables,). `centres` and `spreads` (modules,) are those of the mean scores.
    A fit also knows the `activities` (some first modules, rows) of its own rows, which no model file keeps."""

    labels: np.ndarray
    memberships: np.ndarray
    centres: np.ndarray
    spreads: np.ndarray
    activities: np.ndarray | None = None

    @property
    def members(self) -> list[np.ndarray]:
        order = np.argsort(self.labels, kind="stable")
        return np.split(order, np.searchsorted(self.labels[order], np.arange(len(self.centres) + 1)))[1:-1]


def rising_links(correlations: Edges, evidence: np.ndarray, variables: int, all_pairs: int) -> Edges:
    """Of the candidate pairs that rise, each with its `evidence` -log(p), those that modules are made of.

    Among many true links, a q-value lets nearly every variable of noise have a false one. So a variable takes part only
    if one of its links is beyond what the best of its own pairs would reach by chance, and is not negligible.
    """
    certain = correlations.pairs[
        (evidence > np.log(variables / NOISE_SHARE)) & (correlations.weights > LEAST_CORRELATION)
    ]
    takes_part = np.isin(np.arange(variables), certain)
    links = correlations.take((q_values(evidence, all_pairs) <= USUAL_Q) & takes_part[correlations.pairs].all(axis=1))
    best, (first, second) = neighbours_in(links, variables, LINKS_A_VARIABLE), links.pairs.T
    return links.take((best[first] == second[:, None]).any(axis=1) | (best[second] == first[:, None]).any(axis=1))


def find_modules(
    links: Edges, codes: Codes, row_order: np.ndarray, *, resolution: float, kept_activities: int, n_jobs: int | None
) -> Modules:
    """The `codes` are of the caller's rows in this `row_order`."""
    labels, scores = stable_communities(links, len(codes.present), resolution), MeanScores(codes)
    count = labels.max(initial=NO_MODULE) + 1
    activities = np.empty((min(count, kept_activities), codes.rows), np.float32)
    modules = Modules(labels, np.full(len(labels), np.nan), np.empty(count), np.empty(count), activities)
    members = modules.members

    def describe(module: int) -> None:
        means = scores.row_means(members[module])
        present = means[~np.isnan(means)]
        modules.centres[module], modules.spreads[module] = centre, spread = present.mean(), max(present.std(), 1e-9)
        modules.memberships[members[module]] = scores.correlations(members[module], means)
        if module < len(activities):
            activities[module, row_order] = (means - centre) / spread

    list(thread_map(describe, range(count), n_jobs, "Modules"))
    return modules
