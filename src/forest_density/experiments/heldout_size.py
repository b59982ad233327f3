"""The three ways to select a forest, and refit glasso, as the held-out set grows.

The training and test rows stay the same as it grows, so whatever depends on them alone is computed once.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from forest_density.baselines.glasso import best_on_path, fits_along_path
from forest_density.data.splits import Split
from forest_density.data.synthetic import variable_names
from forest_density.experiments.catalog import METHODS
from forest_density.experiments.fitted import Tables, stack_tables
from forest_density.experiments.trials import KINDS, synthetic_split
from forest_density.graphs.edges import Edges, recovery
from forest_density.graphs.export import edge_table
from forest_density.graphs.restricted import Restrictor
from forest_density.graphs.spanning import chow_liu
from forest_density.information.averages import average_log_ratio
from forest_density.kde.bandwidths import plug_in
from forest_density.kde.evaluate import log_kde
from forest_density.model.forest import fit_forest
from forest_density.model.problem import Problem
from forest_density.model.selection import tree_size_grid
from forest_density.model.settings import Settings

_FIRST_SEED = 1000  # the paper uses other graphs here than in its first experiment


def run(*, seeds: int, rows: int, sizes: list[int], test_rows: int, variables: int, n_jobs: int) -> Tables:
    """The graphs are kept for the held-out size nearest to the number of training rows."""
    names, balanced = variable_names(variables), min(sizes, key=lambda size: abs(size - rows))
    scores, causes, graphs = [], [], []
    for kind, seed in itertools.product(KINDS, range(seeds)):
        split, truth = synthetic_split(kind, (rows, max(sizes), test_rows), variables, _FIRST_SEED + seed)
        weighed, score = _problem("restricted", split, n_jobs).weigh(), _scorer(split)
        paths = itertools.tee(fits_along_path(split.train, refitted=True), len(sizes))
        for size, path in zip(sizes, paths, strict=True):
            keys: dict[str, Any] = {"data": kind, "seed": seed, "heldout_rows": size, "balanced": size == balanced}
            fewer = split._replace(heldout=split.heldout[:size])
            found = {method: (pairs, score(pairs)) for method, pairs in _forests(fewer, weighed, n_jobs)}
            gaussian, _ = best_on_path(path, fewer.heldout)
            found["refit_glasso"] = gaussian.edges, gaussian.log_density(split.test).mean()
            scores += [
                keys | {"method": method, "edges": len(pairs), "test_loglik": loglik} | recovery(pairs, truth)
                for method, (pairs, loglik) in found.items()
            ]
            if (kind, seed, size) == ("non_gaussian", 0, balanced):
                graphs = [
                    (keys | {"method": method}, edge_table(pairs, names, np.ones(len(pairs))))
                    for method, (pairs, _) in ({"truth": (truth, 0.0)} | found).items()
                ]
            if kind == "non_gaussian" and size in (min(sizes), balanced):
                causes += [
                    keys | {"method": f"{method}, pointwise", "edges": len(pairs), "test_loglik": score(pairs)}
                    for method, pairs in _pointwise_forests(fewer, weighed, n_jobs)
                ]
    return {
        "scores": pd.DataFrame(scores),
        "causes": pd.DataFrame(causes),
        "graphs": stack_tables(graphs),
        "nodes": pd.DataFrame({"variable": names}),
    }


def _problem(method: str, rows: Split, n_jobs: int) -> Problem:
    settings = Settings(backend="cpu", n_jobs=n_jobs, **METHODS[method].settings or {})
    return Problem(rows.train, None, settings, rows.heldout)


def _forests(rows: Split, weighed: Edges, n_jobs: int) -> Iterator[tuple[str, np.ndarray]]:
    for method, weights in (("paper", weighed), ("heldout", None), ("restricted", weighed)):
        yield method, fit_forest(_problem(method, rows, n_jobs), weights).edges


def _pointwise_forests(rows: Split, weighed: Edges, n_jobs: int) -> Iterator[tuple[str, np.ndarray]]:
    """The two rules that use cross MI, if it averaged over the held-out rows instead of their smoothed density."""
    cross = average_log_ratio(rows.train, rows.heldout, n_jobs)
    restrictor = Restrictor(weighed, len(cross))
    restricted = [restrictor.forest(t).pairs for t in tree_size_grid(len(cross))]
    for method, forests in (("heldout", [chow_liu(cross)]), ("restricted", restricted)):
        pruned = (forest[cross[tuple(forest.T)] > 0] for forest in forests)
        yield method, max(pruned, key=lambda pairs: cross[tuple(pairs.T)].sum())


def _scorer(rows: Split) -> Callable[[np.ndarray], float]:
    """The test log-likelihood of the paper's density on given edges. The forests share most of their factors."""
    bandwidths = plug_in(rows.train)

    @cache
    def factor(*columns: int) -> float:
        h = bandwidths.h1 if len(columns) == 1 else bandwidths.h2
        return log_kde(rows.train[:, columns], h[list(columns)], rows.test[:, columns]).mean()

    margins = sum(map(factor, range(rows.train.shape[1])))
    return lambda pairs: margins + sum(factor(i, j) - factor(i) - factor(j) for i, j in pairs.tolist())
