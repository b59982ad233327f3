"""The default model on the tables of zeros and ones by which density estimators are compared."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from forest_density.model.estimator import ForestDensity
from forest_density.research import datasets
from forest_density.research.scores import Tables
from forest_density.research.studies.binary_tables.published import PUBLISHED, SOURCES
from forest_density.support.errors import DataWarning, InputError
from forest_density.support.logs import user_messages

IMAGINED_ROWS = 0.5  # in each cell of a pair's table, which is Jeffreys's prior

LogDensity = Callable[[np.ndarray], np.ndarray]


def chow_liu(train: np.ndarray) -> LogDensity:
    """The tree of Chow and Liu (1968), from the rows' counts."""
    (n, d), marks = train.shape, np.array([1 - train, train])
    joint = (marks.transpose(0, 2, 1)[:, None] @ marks + IMAGINED_ROWS) / (n + 4 * IMAGINED_ROWS)  # (2, 2, d, d)
    firsts, seconds = joint.sum(axis=1, keepdims=True), joint.sum(axis=0, keepdims=True)
    information = (joint * np.log(joint / firsts / seconds)).sum(axis=(0, 1))
    tree = minimum_spanning_tree(np.triu(1 - information, 1))  # no MI reaches 1, so every pair is an edge
    parents, children = breadth_first_order(tree, 0, directed=False)[1][1:], np.arange(1, d)

    def log_density(values: np.ndarray) -> np.ndarray:
        x = values.astype(int)
        given = joint[x[:, parents], x[:, children], parents, children] / firsts[x[:, parents], 0, parents, children]
        return np.log(firsts[x[:, 0], 0, 0, 1]) + np.log(given).sum(axis=1)

    return log_density


def _split(entry: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Generated numbers are cut at their medians."""
    values = datasets.load(entry).values
    if "generate" in entry:
        values = (values > np.median(values, axis=0)).astype(float)
        return values[: entry["rows"]], values[entry["rows"] :]
    if "test" not in entry:
        raise InputError(f"{entry['name']} has no test rows. Give their file as its test.")
    of_test = {key: value for key, value in entry.items() if key != "sha256"} | {"path": entry["test"]}
    test = datasets.load(of_test | ({"sha256": entry["test_sha256"]} if "test_sha256" in entry else {})).values
    if not (np.isin(values, (0, 1)).all() and np.isin(test, (0, 1)).all() and values.shape[1] == test.shape[1] > 1):
        raise InputError(f"{entry['name']} must have only zeros and ones, and the same columns in its test.")
    return values, test


def _records(entry: dict[str, Any], n_jobs: int) -> Iterator[dict[str, Any]]:
    train, test = _split(entry)
    keys = {"data": entry["name"], "rows": len(train), "variables": train.shape[1]}
    methods: dict[str, Callable[[], LogDensity]] = {
        "forest": lambda: ForestDensity(n_jobs=n_jobs).fit(train).score_samples,
        "chow_liu": lambda: chow_liu(train),
    }
    for method, fit in methods.items():
        start = time.perf_counter()
        log_density = fit()
        seconds, logs = time.perf_counter() - start, log_density(test)
        scores = {"test_loglik": logs.mean(), "test_loglik_se": logs.std() / np.sqrt(len(logs)), "seconds": seconds}
        yield keys | {"method": method} | scores | {"source": "measured"}
    for (method, source), score in zip(SOURCES.items(), PUBLISHED.get(entry.get("source", ""), ()), strict=False):
        yield keys | {"method": method, "test_loglik": score, "source": source}


def run(*, tables: list[dict[str, Any]], n_jobs: int) -> Tables:
    """Both methods see the training rows alone. The published ones also chose their settings on validation rows."""
    with user_messages([], logging.ERROR), warnings.catch_warnings(action="ignore", category=DataWarning):
        return {"scores": pd.DataFrame([record for entry in tables for record in _records(entry, n_jobs)])}
