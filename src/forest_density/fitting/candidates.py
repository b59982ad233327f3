"""The pairs that can enter the default model's forest: each variable's best partners, with their MI."""

import numpy as np

from forest_density.fitting.plan import Plan
from forest_density.graphs.edges import Edges
from forest_density.graphs.shortlist import Shortlist, shortlist_of
from forest_density.graphs.spanning import spanning_forest
from forest_density.information.backends import choose_backend
from forest_density.information.driver import EVERYTHING, Shard
from forest_density.information.pairs import PairInformation
from forest_density.information.screen import Screen, screen_pairs
from forest_density.support.parallel import batches_within
from forest_density.support.settings import Settings


def shortlist(information: PairInformation, plan: Plan, settings: Settings, shard: Shard = EVERYTHING) -> Edges:
    """The step that looks at all pairs: each variable's best partners in the shard."""
    (backend, _), cross = choose_backend(settings.backend), settings.rule == "heldout"
    if settings.screen:
        screen = Screen(information.samples(cross), settings.bandwidth_scale, plan.curved_rows)
        return screen_pairs(screen, backend, plan.sources, plan.partners, shard, settings.n_jobs)
    best = Shortlist(plan.variables, plan.partners)
    for sources in batches_within(plan.sources, numbers_each=plan.variables)[shard.number :: shard.parts]:
        edges = information.weigh(_pairs_from(sources, plan.variables), cross)
        best.offer(edges, spanning_forest(edges, plan.variables))
    return best.edges()


def weigh_candidates(information: PairInformation, plan: Plan, settings: Settings, shards: Edges | None) -> Edges:
    """Their MI, or under the rule "heldout" their cross MI. `shards` is the joined result of `shortlist`, if known."""
    if plan.all_pairs:
        pairs = _pairs_from(slice(0, plan.sources), plan.variables)
    else:
        shards = shortlist(information, plan, settings) if shards is None else shards
        pairs = shortlist_of(shards, plan.variables, plan.partners).pairs
        # The screen sees only the order of the levels, so such a category is weighed against every variable.
        if categories := list(information.train.level_bounds):
            more = np.sort(np.stack(np.meshgrid(categories, np.arange(plan.variables)), -1).reshape(-1, 2), axis=1)
            more = more[(more[:, 0] < more[:, 1]) & (more[:, 0] < plan.sources)]
            pairs = np.unique(np.vstack([pairs, more]), axis=0).astype(np.int32)
    return information.weigh(pairs, cross=settings.rule == "heldout")


def _pairs_from(sources: slice, variables: int) -> np.ndarray:
    later = np.arange(variables) > np.arange(sources.start, sources.stop)[:, None]
    return (np.argwhere(later) + np.array([sources.start, 0])).astype(np.int32)
