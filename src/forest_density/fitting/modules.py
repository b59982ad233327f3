"""Modules: the communities of the rising links, with each variable's membership and each row's activity.

A module's activity in a row is the mean normal score of its variables, scaled to mean 0 and deviation 1 in the fitted
rows. A variable's membership is its correlation with that.
"""

import numpy as np

from forest_density.dependence.pairs import Dependence
from forest_density.dependence.screen import Screen
from forest_density.dependence.significance import USUAL_Q, q_values
from forest_density.fitting.links import Modules
from forest_density.fitting.plan import Plan
from forest_density.graphs.edges import Edges
from forest_density.graphs.modules import NO_MODULE, stable_communities
from forest_density.margins.scores.sums import MeanScores
from forest_density.paper.backends import uses_gpu
from forest_density.support.parallel import thread_map
from forest_density.support.settings import Settings

LINKS_A_VARIABLE = 12  # its strongest
NOISE_SHARE = 0.01  # of the variables that depend on nothing, at most, take part
LEAST_CORRELATION = 0.1  # a variable whose best link is weaker goes to one module or another by chance


def rising_links(tested: Dependence, plan: Plan, settings: Settings) -> Edges:
    """Each variable's best rising links, with their correlations. They have a screen of their own, so they depend
    neither on the fit's candidates nor on its regulators.

    Among many true links, a q-value lets nearly every variable of noise have a false one. So a variable takes part only
    if one of its links is beyond what the best of its own pairs would reach by chance, and is not negligible.
    """
    d = plan.variables
    screen = Screen(tested, d, plan.module_rows, rising=True, gpu=uses_gpu(settings.backend))
    pairs = screen.shortlist(LINKS_A_VARIABLE).pairs
    summary = tested.summary(pairs)
    rises = summary.signs > 0
    certain = pairs[rises & (summary.evidence > np.log(d / NOISE_SHARE)) & (summary.correlations > LEAST_CORRELATION)]
    clear = rises & (q_values(summary.evidence * rises, d * (d - 1) // 2) <= USUAL_Q)
    return Edges(pairs, summary.correlations).take(clear & np.isin(np.arange(d), certain)[pairs].all(axis=1))


def find_modules(
    table: Dependence, tested: Dependence, row_order: np.ndarray, plan: Plan, settings: Settings
) -> Modules:
    """The `table` has the caller's rows in this `row_order`. Its links are `tested` on other scores in a series."""
    codes, links = table.scores.codes, rising_links(tested, plan, settings)
    labels, scores = stable_communities(links, plan.variables, settings.resolution), MeanScores(codes)
    count = labels.max(initial=NO_MODULE) + 1
    activities = np.empty((min(count, plan.kept_activities), codes.rows), np.float32)
    modules = Modules(labels, np.full(len(labels), np.nan), np.empty(count), np.empty(count), activities)
    members = modules.members

    def describe(module: int) -> None:
        means = scores.row_means(members[module])
        present = means[~np.isnan(means)]
        modules.centres[module], modules.spreads[module] = centre, spread = present.mean(), max(present.std(), 1e-9)
        modules.memberships[members[module]] = scores.correlations(members[module], means)
        if module < len(activities):
            activities[module, row_order] = (means - centre) / spread

    list(thread_map(describe, range(count), settings.n_jobs, "Modules"))
    return modules
