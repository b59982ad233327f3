"""The default model and its peers, given the same rows and scored on the same unseen ones."""

import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from forest_density.graphs.edges import recovery
from forest_density.research import datasets
from forest_density.research.datasets import Dataset
from forest_density.research.methods.registry import METHODS
from forest_density.research.methods.running import fit_method
from forest_density.research.scores import Tables, mean_and_error
from forest_density.support.errors import InputError, warn
from forest_density.support.parallel import one_blas_thread, progress
from forest_density.tables.splits import Split

COMPARED = ("forest", "paper", "glasso", "refit_glasso", "nonparanormal", "one_tree_vine", "full_vine")
MEASURES = ("mean_loglik", "median_loglik", "non_finite", "gap", "gap_where_finite", "edges", "f1", "seconds")


def _methods(d: int, full_vine_up_to: int) -> list[str]:
    return [
        name for name in COMPARED if not METHODS[name].missing_package and (name != "full_vine" or d <= full_vine_up_to)
    ]


def _splits(entry: Mapping[str, Any], count: int) -> Iterator[tuple[Dataset, np.ndarray, np.ndarray]]:
    """Generated data are drawn afresh, graph and all, for each split."""
    for seed in range(count):
        if seed == 0 or "generate" in entry:
            data = datasets.transform(datasets.load({**entry, "seed": seed}), entry)
            data = data.keep(data.names[: entry.get("variables")])
        if entry["rows"] >= len(data.values):
            raise InputError(
                f"{entry['name']} has {len(data.values)} rows, so rows={entry['rows']} leaves none to test on."
            )
        shuffled = data.values[np.random.default_rng(seed).permutation(len(data.values))]
        yield data, shuffled[: entry["rows"]], shuffled[entry["rows"] :][: entry.get("test_rows")]


def _trial(method: str, train: np.ndarray, test: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    start = time.perf_counter()
    fit = fit_method(method, Split(train, train[:0], test), 1)
    seconds = time.perf_counter() - start
    return fit.log_density(test), fit.edges, seconds


def run(*, tables: list[dict[str, Any]], splits: int, full_vine_up_to: int, n_jobs: int) -> Tables:
    """Every fit gets one thread. A gap is the method's mean log-likelihood less ours."""
    for name in COMPARED:
        if reason := METHODS[name].missing_package:
            warn(f"The comparison leaves out {name}: {reason}.")
    sample = np.random.default_rng(0).random((70, 3)).cumsum(axis=1)
    for name in _methods(3, 0):  # so that no time includes compiling or importing
        _trial(name, sample, sample)
    records = []
    with one_blas_thread(), progress(len(tables) * splits, "Comparison") as bar:
        for entry in tables:
            for seed, (data, train, test) in enumerate(_splits(entry, splits)):
                results = {name: _trial(name, train, test) for name in _methods(len(data.names), full_vine_up_to)}
                for method, (logs, edges, seconds) in results.items():
                    records.append(
                        {
                            "data": entry["name"],
                            "variables": len(data.names),
                            "rows": len(train),
                            "method": method,
                            "seed": seed,
                        }
                        | _scores(logs, results["forest"][0])
                        | {"edges": len(edges), "seconds": seconds}
                        | {"f1": np.nan if data.truth is None else recovery(edges, data.truth)["f1"]}
                    )
                bar.update()
    trials = pd.DataFrame(records)
    keys = ["data", "variables", "rows", "method"]
    lost = trials.groupby(keys, sort=False)["non_finite"].max().to_numpy() > 0
    scores = mean_and_error(trials.replace(-np.inf, np.nan), keys, MEASURES)
    scores.loc[lost, ["mean_loglik", "gap", "mean_loglik_se", "gap_se"]] = -np.inf, -np.inf, np.nan, np.nan
    return {"trials": trials, "scores": scores}


def _scores(logs: np.ndarray, ours: np.ndarray) -> dict[str, float]:
    finite = np.isfinite(logs)
    logs = np.where(finite, logs, -np.inf)
    return {
        "mean_loglik": logs.mean(),
        "median_loglik": float(np.median(logs)),
        "non_finite": 1 - finite.mean(),
        "gap": (logs - ours).mean(),
        "gap_where_finite": (logs - ours)[finite].mean() if finite.any() else np.nan,
    }
