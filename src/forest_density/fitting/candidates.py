"""The pairs that can enter the default model's forest or its network: each variable's best partners."""

from functools import partial

import numpy as np

from forest_density.columns.knowledge import Knowledge
from forest_density.dependence.pairs import Dependence
from forest_density.dependence.screen import FEATURES, Screen
from forest_density.fitting.plan import Plan
from forest_density.graphs.edges import Edges
from forest_density.graphs.shortlist import Shortlist, distinct, shortlist_of
from forest_density.graphs.spanning import spanning_forest
from forest_density.paper.backends import uses_gpu
from forest_density.support.parallel import batches
from forest_density.support.settings import Settings
from forest_density.support.steps import ALL_AT_ONCE, TILES, Shard, Steps

PAIRS_A_BATCH = 2**20


def candidate_pairs(
    table: Dependence, plan: Plan, settings: Settings, knowledge: Knowledge, steps: Steps = ALL_AT_ONCE
) -> np.ndarray:
    """Shape (k, 2), each with its smaller variable first. No constant is in any, and no forbidden link."""
    shards = steps.in_shards(TILES, partial(_shortlist, table, plan, settings))
    everyone = np.arange(plan.variables)
    if plan.all_pairs:
        pairs = _pairs_with(everyone[: plan.sources], plan)
    else:
        # The screen sees only a few levels of a category, so one with more has all its pairs weighed.
        categories = _pairs_with(everyone[table.features.straight > FEATURES], plan)
        of_categories = Edges(categories, table.summary(categories).information)
        lists = (shortlist_of(each, plan.variables, plan.partners) for each in (Edges.join(shards), of_categories))
        pairs = distinct(Edges.join(lists)).pairs
    return pairs[(table.features.widths[pairs] > 0).all(axis=1) & knowledge.allows_link(pairs)]


def _shortlist(table: Dependence, plan: Plan, settings: Settings, shard: Shard) -> Edges:
    """The step that looks at all pairs: each variable's best partners in the shard."""
    if plan.all_pairs:
        return Edges.join([])
    if settings.screen:
        return Screen(table, plan.sources, plan.curved_rows, gpu=uses_gpu(settings.backend)).shortlist(
            plan.partners, shard
        )
    best = Shortlist(plan.variables, plan.partners)
    for run in shard.of(batches(plan.sources, PAIRS_A_BATCH // plan.variables)):
        pairs = _pairs_with(np.arange(run.start, run.stop), plan)
        pairs = pairs[pairs[:, 0] >= run.start]
        edges = Edges(pairs, table.summary(pairs).information)
        best.offer(edges, spanning_forest(edges, plan.variables))
    return best.edges()


def _pairs_with(variables: np.ndarray, plan: Plan) -> np.ndarray:
    """All the pairs that have one of these `variables`, and a source."""
    others = np.arange(plan.variables)
    at, other = np.nonzero((others > variables[:, None]) | ~np.isin(others, variables))
    pairs = np.sort(np.column_stack([variables[at], other]), axis=1).astype(np.int32)
    return pairs[pairs[:, 0] < plan.sources]
