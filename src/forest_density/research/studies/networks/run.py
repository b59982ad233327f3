"""Our ranking of pairs and its peers', against networks whose links are known. Direction is ignored."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gmean
from sklearn.metrics import average_precision_score

from forest_density.research import datasets
from forest_density.research.methods import rankers
from forest_density.research.scores import Tables
from forest_density.support.errors import InputError
from forest_density.support.progress import progress


def judge_ranking(scores: np.ndarray, truth: np.ndarray, regulators: np.ndarray) -> dict[str, float]:
    """Over the pairs that hold a regulator. Early precision is that among as many top pairs as there are true ones."""
    regulates, linked = np.isin(np.arange(len(scores)), regulators), np.zeros(scores.shape, dtype=bool)
    linked[tuple(truth.T)] = True
    judged = np.triu(regulates | regulates[:, None], 1)
    true, values = (linked | linked.T)[judged], np.maximum(scores, scores.T)[judged]
    cut = np.sort(values)[-true.sum()]
    above, level = values > cut, values == cut  # pairs that tie at the cut count by their share of true ones
    early = (true[above].sum() + true[level].mean() * (true.sum() - above.sum())) / true.sum()
    precision = average_precision_score(true, values)
    return {
        "average_precision": precision,
        "early_precision": early,
        "chance": true.mean(),
        "times_chance": precision / true.mean(),
    }


def run(*, tables: list[dict[str, Any]], trees: int, n_jobs: int) -> Tables:
    methods: dict[str, Callable[..., np.ndarray]] = {
        "ranking": rankers.ours,
        "genie3": partial(rankers.genie3, trees=trees),
        "grnboost": rankers.grnboost,
        "clr": rankers.clr,
        "spearman": rankers.spearman,
        "glasso": rankers.partial_correlations,
    }
    for rank in methods.values():  # so that no time includes compiling
        rank(np.random.default_rng(0).random((70, 4)).cumsum(axis=1), np.arange(4), n_jobs)
    records = []
    for entry in progress(tables, "Networks"):
        data = datasets.load(entry)
        if data.truth is None or not len(data.truth):
            raise InputError(f"The study networks needs true edges for {entry['name']}. Set its truth.")
        regulators = np.flatnonzero(np.isin(data.names, data.regulators or entry.get("regulators") or data.names))
        keys = {
            "data": entry["name"],
            "rows": len(data.values),
            "variables": len(data.names),
            "regulators": len(regulators),
        }
        for method, rank in methods.items():
            start = time.perf_counter()
            scores = rank(data.values, regulators, n_jobs)
            seconds = time.perf_counter() - start
            measures = judge_ranking(scores, data.truth, regulators)
            records.append(
                keys
                | {"method": method}
                | measures
                | {"seconds": seconds, "trees": trees if method == "genie3" else np.nan}
            )
    table = pd.DataFrame(records)
    by_method = table.groupby("method", sort=False)
    means = by_method[["times_chance"]].mean().assign(geometric_mean=by_method["average_precision"].agg(gmean))
    return {"scores": table, "means": means.reset_index()}
