"""How many edges and direct links are reported where there is no link, and how many planted links it finds."""

import itertools
import logging
import warnings
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from forest_density.graphs.export import index_pairs
from forest_density.model.estimator import ForestDensity
from forest_density.research.scores import Tables, mean_and_error
from forest_density.research.studies.calibration.shuffling import RealTable, real_table, shuffled
from forest_density.support.errors import DataWarning
from forest_density.support.logs import user_messages
from forest_density.support.progress import progress

REPLICATES = 3  # rows that are kept of each group
LEAST_GROUPS = 3
# Of the forest; of the direct links; and of those where the table's settings are left out. Then the shares of the
# runs with any false direct link.
MEASURES = [
    "false_edges",
    "found",
    "false_direct",
    "found_direct",
    "false_unset",
    "found_unset",
    "any_direct",
    "any_unset",
]


def _trial(real: RealTable, rows: int, variables: int, links: int, correlation: float, seed: int) -> dict[str, float]:
    rng = np.random.default_rng([seed, rows, variables, links])
    table, settings = shuffled(real, rows, variables, links, correlation, rng)
    names = table.columns[:variables].tolist()

    def false_and_found(pairs: np.ndarray) -> tuple[int, float]:
        true = int(((pairs[:, 0] // 2 == pairs[:, 1] // 2) & (pairs[:, 0] < 2 * links)).sum())
        return len(pairs) - true, true / links if links else np.nan

    with user_messages([], logging.ERROR), warnings.catch_warnings(action="ignore", category=DataWarning):
        quick: dict[str, Any] = {"residual": False, "backend": "cpu", "n_jobs": 1}  # the density changes no link
        model = ForestDensity(**quick, **settings).fit(table)
        unset = ForestDensity(**quick).fit(table[names]) if any(settings.values()) else model
    measured = [false_and_found(model.edges_)]
    measured += [false_and_found(index_pairs(each.network(), names)) for each in (model, unset)]
    found = dict(zip(MEASURES, itertools.chain(*measured), strict=False))
    return found | {"any_direct": float(found["false_direct"] > 0), "any_unset": float(found["false_unset"] > 0)}


def _row_counts(real: RealTable, wanted: list[int]) -> list[int]:
    replicates = real.values.shape[1]
    counts = {min(count, real.rows) // replicates for count in wanted}
    return sorted(replicates * units for units in counts if units >= LEAST_GROUPS)


def run(
    *,
    tables: list[dict[str, Any]],
    rows: list[int],
    widths: list[dict[str, int]],
    links: int,
    correlation: float,
    n_jobs: int,
) -> Tables:
    keys, jobs = [], []
    for entry in tables:
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # about the table as it was
            real = real_table(entry, REPLICATES)
        for count, width in itertools.product(_row_counts(real, rows), widths):
            cell = {"data": entry["name"], "rows": count, "variables": width["variables"], "limit": width["limit"]}
            for planted, seeds in ((0, width["shuffles"]), (links, width["plantings"])):
                keys += [cell | {"links": planted, "seed": seed} for seed in range(seeds)]
                jobs += [delayed(_trial)(real, count, cell["variables"], planted, correlation, s) for s in range(seeds)]
    results = progress(Parallel(n_jobs, return_as="generator")(jobs), "Calibration", len(jobs))
    trials = pd.DataFrame([key | result for key, result in zip(keys, results, strict=True)])
    cells = ["data", "rows", "variables", "limit", "links"]
    scores = mean_and_error(trials, cells, MEASURES[:2])
    scores = scores.assign(within_limit=scores["false_edges"] <= scores["limit"])
    return {"trials": trials, "scores": scores.merge(mean_and_error(trials, cells, MEASURES[2:]))}
