"""Comparing two conditions: every pair's link under each, and how well each module is preserved.

All pairs are looked at, and not only the model's candidates, since a link that turns round is none in all the rows.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from forest_density.columns.inputs import Input
from forest_density.dependence.significance import USUAL_Q, q_values
from forest_density.fitting.model import Model
from forest_density.network.comparison.condition import Condition, condition_of, numbers_and_covariates
from forest_density.network.comparison.differences import (
    Differences,
    allowed_shrinkage,
    differences_of,
    evidence_of,
    normal_theory_statistics,
)
from forest_density.network.edges import ends_table
from forest_density.network.modules import member_table
from forest_density.network.row_columns import two_levels
from forest_density.network.units import Units
from forest_density.support.parallel import batches, one_blas_thread, thread_map

TILE_VALUES, TILE_SIDE = 2**25, 1024  # the most scores, and the most variables, on one side of a tile: 128 MB
TESTED_PAIRS = 200_000  # those that differ most by normal theory get the whole test; the others count with p = 1
LISTED_PAIRS = 5000  # at least; and all that pass


def compare(model: Model, given: Input, by: pd.Series, sampled: Units, n_jobs: int | None) -> pd.DataFrame:
    """`by` has the rows that are `given`. The table's `attrs` have the modules' preservation."""
    table, covariates = numbers_and_covariates(model, given)
    groups = sampled.of(by := by.iloc[len(by) - len(table) :])
    (rows, levels), units = two_levels(by, groups), np.zeros(len(table), dtype=int) if groups is None else groups
    with one_blas_thread():
        conditions = [
            condition_of(model, table, covariates, some, units, sampled.serial and groups is None, n_jobs)
            for some in rows
        ]
        varies = np.all([condition.positions >= 0 for condition in conditions], axis=0)
        variables = np.flatnonzero(varies)
        sources = int(np.searchsorted(variables, model.schema.regulators or len(varies)))
        all_pairs = sources * (2 * len(variables) - sources - 1) // 2
        found = _largest_differences(conditions, variables, sources, all_pairs, n_jobs)
        evidence = evidence_of(found, conditions, grouped=groups is not None)
        preservation = _preservation(model, conditions, varies)
    q, names = q_values(evidence, all_pairs), [f"link_{level}" for level in levels]
    best = np.lexsort((-np.abs(np.diff(found.links)[:, 0]), -evidence))[: max((q <= USUAL_Q).sum(), LISTED_PAIRS)]
    changes = ends_table(model, found.pairs[best], by_name=False).join(pd.DataFrame(found.links[best], columns=names))
    changes["q_value"] = q[best]
    columns = ["module", "size", *names, "preservation"]
    changes.attrs["preservation"] = pd.DataFrame(preservation, columns=columns).to_dict("list")
    return changes


def _largest_differences(
    conditions: list[Condition], variables: np.ndarray, sources: int, all_pairs: int, n_jobs: int | None
) -> Differences:
    """Among the pairs of `variables` that have one of the first `sources`."""
    side = int(np.clip(TILE_VALUES // sum(len(condition.order) for condition in conditions), 16, TILE_SIDE))
    firsts = [variables[:sources][run] for run in batches(sources, side)]
    runs = firsts + [variables[sources:][run] for run in batches(len(variables) - sources, side)]
    # Changes gather in some tiles, so each may have several times its share.
    share = min(4 * TESTED_PAIRS / max(all_pairs, 1), 1.0)
    # A pair below this could pass only if more than the tested pairs did.
    least_statistic = -ndtri(min(USUAL_Q * TESTED_PAIRS / max(all_pairs, 1), 1) / 2)

    def of_tile(tile: tuple[np.ndarray, np.ndarray]) -> Differences:
        sides = [(condition.standardised(tile[0]), condition.standardised(tile[1])) for condition in conditions]
        statistics = normal_theory_statistics(conditions, sides)
        at = np.flatnonzero((tile[0][:, None] < tile[1]) & (statistics >= least_statistic))
        at = np.sort(at[np.argsort(-statistics.ravel()[at], kind="stable")[: int(np.ceil(share * statistics.size))]])
        at = np.column_stack(np.divmod(at, len(tile[1])))
        return differences_of(conditions, sides, at, pairs=np.column_stack([tile[0][at[:, 0]], tile[1][at[:, 1]]]))

    tiles = [(left, right) for at, left in enumerate(firsts) for right in runs[at:]]
    none = Differences(np.empty((0, 2), dtype=int), np.empty((0, 2)), np.empty((0, 2)), np.empty(0))
    return Differences(*map(np.concatenate, zip(none, *thread_map(of_tile, tiles, n_jobs, "Comparing"), strict=True)))


def _preservation(model: Model, conditions: list[Condition], varies: np.ndarray) -> list[Any]:
    """For each module: its number and size, the mean link among its members under each condition, and the lower of
    those over the higher. Noise is allowed for, as in a pair."""
    modules, found = member_table(model)["module"].reindex(model.schema.variables).to_numpy(), list[Any]()
    for module in range(modules.max() + 1):
        members, size = np.flatnonzero((modules == module) & varies), int((modules == module).sum())
        if len(members) < 2:
            found.append((module, size, np.nan, np.nan, np.nan))
            continue
        links, reliabilities = np.array([_mean_link(condition, members) for condition in conditions]).T
        lower, higher = np.sort(links)
        higher *= allowed_shrinkage(reliabilities[None])[0, links.argmax()]
        found.append((module, size, *links.tolist(), float(np.clip(lower / higher, 0, 1)) if higher > 0 else 0.0))
    return found


def _mean_link(condition: Condition, members: np.ndarray) -> tuple[float, float]:
    """Over all their pairs; and likewise its reliability. The square of a sum holds every product."""
    totals, counts, squares = np.zeros(len(condition.order)), np.zeros(len(condition.order)), 0.0
    for part in batches(len(members), TILE_VALUES // len(totals)):
        values = condition.standardised(members[part])
        totals, counts = totals + values.sum(axis=0), counts + (values != 0).sum(axis=0)
        squares += np.einsum("vs,vs->", values, values, dtype=float)
    link = (totals @ totals - squares) / np.maximum(counts @ (counts - 1), 1)
    return float(link), np.sqrt(condition.reliabilities[members]).mean() ** 2
