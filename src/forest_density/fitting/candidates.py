"""The pairs that can enter the default model's forest: each variable's best partners, with their MI."""

from functools import partial

import numpy as np

from forest_density.fitting.plan import Plan
from forest_density.graphs.edges import Edges
from forest_density.graphs.shortlist import Shortlist, shortlist_of
from forest_density.graphs.spanning import spanning_forest
from forest_density.information.backends import choose_backend
from forest_density.information.pairs import PairInformation
from forest_density.information.screen import Screen, screen_pairs
from forest_density.support.parallel import batches_within
from forest_density.support.settings import Settings
from forest_density.support.steps import ALL_AT_ONCE, TILES, Shard, Steps


def _shortlist(information: PairInformation, plan: Plan, settings: Settings, shard: Shard) -> Edges:
    """The step that looks at all pairs: each variable's best partners in the shard."""
    if plan.all_pairs:
        return Edges.join([])
    (backend, _), cross = choose_backend(settings.backend), settings.rule == "heldout"
    if settings.screen:
        samples, scale = information.samples(cross), settings.bandwidth_scale
        screen = Screen(samples, scale, plan.curved_rows, sources=plan.sources, sparse=plan.sparse_screen)
        return screen_pairs(screen, backend, plan.partners, shard, settings.n_jobs)
    best = Shortlist(plan.variables, plan.partners)
    for sources in shard.of(batches_within(plan.sources, numbers_each=plan.variables)):
        edges = information.weigh(_pairs_from(sources, plan.variables), cross)
        best.offer(edges, spanning_forest(edges, plan.variables))
    return best.edges()


def weigh_candidates(information: PairInformation, plan: Plan, settings: Settings, steps: Steps = ALL_AT_ONCE) -> Edges:
    """Their MI, or under the rule "heldout" their cross MI."""
    shards = steps.in_shards(TILES, partial(_shortlist, information, plan, settings))
    if plan.all_pairs:
        pairs = _pairs_from(slice(0, plan.sources), plan.variables)
    else:
        pairs = shortlist_of(Edges.join(shards), plan.variables, plan.partners).pairs
        # The screen sees only the order of the levels, so such a category is weighed against every variable.
        if categories := list(information.train.level_bounds):
            more = np.sort(np.stack(np.meshgrid(categories, np.arange(plan.variables)), -1).reshape(-1, 2), axis=1)
            more = more[(more[:, 0] < more[:, 1]) & (more[:, 0] < plan.sources)]
            pairs = np.unique(np.vstack([pairs, more]), axis=0).astype(np.int32)
    return information.weigh(pairs, cross=settings.rule == "heldout")


def _pairs_from(sources: slice, variables: int) -> np.ndarray:
    later = np.arange(variables) > np.arange(sources.start, sources.stop)[:, None]
    return (np.argwhere(later) + np.array([sources.start, 0])).astype(np.int32)
