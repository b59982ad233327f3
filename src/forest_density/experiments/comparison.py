"""The default model and its peers, given the same rows and scored on the same unseen ones."""

import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from forest_density.baselines import vines
from forest_density.baselines.glasso import select_and_pool
from forest_density.data import datasets
from forest_density.data.datasets import Dataset
from forest_density.data.splits import split_rows
from forest_density.experiments.fitted import Tables, mean_and_error
from forest_density.graphs.edges import recovery
from forest_density.model.copula_density import fit_factors, to_normal
from forest_density.model.forest import fit_forest
from forest_density.model.problem import Problem
from forest_density.model.settings import Settings
from forest_density.support.errors import InputError, warn
from forest_density.support.parallel import one_blas_thread, progress

Model = tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]  # a log density, and edges
MEASURES = ("mean_loglik", "median_loglik", "non_finite", "gap", "gap_where_finite", "edges", "f1", "seconds")


def _forest(values: np.ndarray, density: str) -> Model:
    forest = fit_forest(Problem(values, None, Settings(density, backend="cpu", n_jobs=1)))
    return partial(forest.log_density, n_jobs=1), forest.edges


def _glasso(values: np.ndarray, refitted: bool) -> Model:
    train, heldout, _ = split_rows(len(values), seed=0)
    model = select_and_pool(values[train], values[heldout], refitted)
    return model.log_density, model.edges


def _nonparanormal(values: np.ndarray) -> Model:
    margins, _ = fit_factors(values, np.empty((0, 2), dtype=int), seed=0, n_jobs=1)
    log_density, edges = _glasso(to_normal(margins, values)[0].T, refitted=False)

    def on_margins(rows: np.ndarray) -> np.ndarray:
        scores, jacobian = to_normal(margins, rows)
        return log_density(scores.T) + jacobian

    return on_margins, edges


def _methods(d: int, full_vine_up_to: int) -> dict[str, Callable[[np.ndarray], Model]]:
    methods: dict[str, Callable[[np.ndarray], Model]] = {
        "forest": partial(_forest, density="copula"),
        "paper": partial(_forest, density="paper"),
        "glasso": partial(_glasso, refitted=False),
        "refit_glasso": partial(_glasso, refitted=True),
        "nonparanormal": _nonparanormal,
    }
    if vines.available():
        methods["one_tree_vine"] = partial(vines.fit_vine, trees=1)
        if d <= full_vine_up_to:
            methods["full_vine"] = partial(vines.fit_vine, trees=None)
    return methods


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


def _trial(
    fit: Callable[[np.ndarray], Model], train: np.ndarray, test: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    start = time.perf_counter()
    log_density, edges = fit(train)
    seconds = time.perf_counter() - start
    return log_density(test), edges, seconds


def run(*, tables: list[dict[str, Any]], splits: int, full_vine_up_to: int, n_jobs: int) -> Tables:
    """Every fit gets one thread. A gap is the method's mean log-likelihood less ours."""
    if not vines.available():
        warn(f"The comparison leaves out the vines: {vines.MISSING}.")
    sample = np.random.default_rng(0).random((70, 3)).cumsum(axis=1)
    for fit in _methods(3, 0).values():  # so that no time includes compiling or importing
        fit(sample)
    records = []
    with one_blas_thread(), progress(len(tables) * splits, "Comparison") as bar:
        for entry in tables:
            for seed, (data, train, test) in enumerate(_splits(entry, splits)):
                results = {
                    name: _trial(fit, train, test) for name, fit in _methods(len(data.names), full_vine_up_to).items()
                }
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
