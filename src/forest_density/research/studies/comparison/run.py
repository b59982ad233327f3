"""The default model and its peers, given the same rows and scored on the same unseen ones."""

import logging
import time
import warnings
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from forest_density.columns.splits import Split
from forest_density.research import datasets
from forest_density.research.methods.our_margins import on_our_intervals
from forest_density.research.methods.registry import METHODS
from forest_density.research.methods.running import fit_method
from forest_density.research.recovery import recovery
from forest_density.research.scores import Tables, mean_and_error
from forest_density.research.studies.comparison.imputation import imputation_scores
from forest_density.support.errors import DataWarning, InputError, check_choice, warn
from forest_density.support.logs import user_messages
from forest_density.support.parallel import one_blas_thread
from forest_density.support.progress import progress

MEASURES = ("mean_loglik", "median_loglik", "non_finite", "gap", "gap_where_finite", "edges", "f1", "seconds")
VINES = ("one_tree_vine", "full_vine")


class _Trial(NamedTuple):
    """Densities are compared on the numbers alone, since no peer takes the `categories`."""

    keys: dict[str, Any]
    train: pd.DataFrame
    test: pd.DataFrame
    categories: list[str]
    truth: np.ndarray | None


def _trials(entry: Mapping[str, Any], count: int) -> Iterator[_Trial]:
    """Generated data are drawn afresh, graph and all, for each split. Rows that have gaps or repeat are left out."""
    for seed in range(count):
        if seed == 0 or "generate" in entry:
            data = datasets.load({**entry, "seed": seed})
            data = data.keep(data.names[: entry.get("variables")])
            table = data.transformed_table(np.arange(data.rows))[data.names].dropna().drop_duplicates()
            table = table.astype(dict.fromkeys(data.categories, object))
            labels = data.labels and [data.labels[row] for row in table.index]
        train, test = split_for_testing(len(table), labels, entry, seed)
        keys = {"data": entry["name"], "variables": len(data.number_names), "rows": len(train), "method": None}
        yield _Trial(keys | {"seed": seed}, table.iloc[train], table.iloc[test], data.categories, data.truth)


def split_for_testing(n: int, labels: list[str] | None, entry: Mapping[str, Any], seed: int) -> tuple[np.ndarray, ...]:
    """With `split_by_label`, the training rows come person by person, and the test rows from the other people."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(n)
    train, test = order[: entry["rows"]], order[entry["rows"] :]
    if entry.get("split_by_label"):
        if labels is None:
            raise InputError(f"{entry['name']} has no row labels to split by. Set its label_column.")
        people = pd.factorize(np.array(labels))[0]
        people = rng.permutation(people.max() + 1)[people]
        train = order[np.argsort(people[order], kind="stable")][: entry["rows"]]
        test = order[~np.isin(people[order], people[train])]
    if not len(test):
        raise InputError(f"{entry['name']} has {n} rows, so rows={entry['rows']} leaves none to test on.")
    return train, test[: entry.get("test_rows")]


def _fit(method: str, train: np.ndarray, test: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    start = time.perf_counter()
    fit = fit_method(method, Split(train, train[:0], test), 1)
    seconds = time.perf_counter() - start
    return on_our_intervals(fit, train).log_density(test), fit.edges, seconds


@cache
def _warm_up(method: str) -> None:
    """So that no time includes compiling or importing."""
    sample = np.random.default_rng(0).random((70, 3)).cumsum(axis=1)
    _fit(method, sample, sample)


def _run_trial(trial: _Trial, methods: list[str], hidden_share: float) -> tuple[list[Any], list[Any]]:
    """A row for each method's density, and one for each imputer."""
    with (
        one_blas_thread(),
        user_messages([], logging.ERROR),
        warnings.catch_warnings(action="ignore", category=DataWarning),
    ):
        list(map(_warm_up, methods))
        train, test = (np.ascontiguousarray(part.drop(columns=trial.categories)) for part in (trial.train, trial.test))
        results = {name: _fit(name, train, test) for name in methods}
        densities = [
            trial.keys
            | {"method": name}
            | _scores(logs, results["forest"][0])
            | {"edges": len(edges), "seconds": seconds}
            | {
                "f1": np.nan
                if trial.truth is None or not METHODS[name].has_graph
                else recovery(edges, trial.truth)["f1"]
            }
            for name, (logs, edges, seconds) in results.items()
        ]
        parts = trial.train, trial.test, trial.categories, hidden_share, trial.keys["seed"]
        return densities, [trial.keys | scores for scores in imputation_scores(*parts)] if hidden_share else []


def run(
    *,
    tables: list[dict[str, Any]],
    splits: int,
    methods: list[str],
    full_vine_up_to: int,
    vine_rows_up_to: int,
    hidden_share: float,
    n_jobs: int,
) -> Tables:
    """Every fit gets one thread, and trials run side by side. A gap is the method's mean log-likelihood less ours."""
    for name in methods:
        check_choice("Each of the comparison's methods", name, METHODS)
        if reason := METHODS[name].missing_package:
            warn(f"The comparison leaves out {name}: {reason}.")
    methods = [name for name in methods if not METHODS[name].missing_package]

    def is_quick(method: str, trial: _Trial) -> bool:
        too_long = method in VINES and trial.keys["rows"] > vine_rows_up_to
        return not too_long and (method != "full_vine" or trial.keys["variables"] <= full_vine_up_to)

    jobs = [
        delayed(_run_trial)(
            trial,
            [name for name in methods if is_quick(name, trial)],
            hidden_share,
        )
        for entry in tables
        for trial in _trials(entry, splits)
    ]
    densities, imputations = [], []
    results = Parallel(n_jobs, return_as="generator", max_nbytes=None)(jobs)
    for own_densities, own_imputations in progress(results, "Comparison", len(jobs)):
        densities += own_densities
        imputations += own_imputations
    trials, keys = pd.DataFrame(densities), ["data", "variables", "rows", "method"]
    lost = trials.groupby(keys, sort=False)["non_finite"].max().to_numpy() > 0
    scores = mean_and_error(trials.replace(-np.inf, np.nan), keys, MEASURES)
    scores.loc[lost, ["mean_loglik", "gap", "mean_loglik_se", "gap_se"]] = -np.inf, -np.inf, np.nan, np.nan
    return {"trials": trials, "scores": scores} | ({"imputation": pd.DataFrame(imputations)} if imputations else {})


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
