"""The three ways to select a forest, and refit glasso, as the held-out set grows.

The training and test rows stay the same as it grows, so whatever depends on them alone is computed once.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from forest_density.columns.splits import Split
from forest_density.graphs.edges import Edges
from forest_density.graphs.export import edge_table
from forest_density.graphs.restricted import Restrictor
from forest_density.graphs.spanning import chow_liu
from forest_density.model.estimator import ForestDensity
from forest_density.paper.averages import average_log_ratio
from forest_density.paper.density import KernelDensity
from forest_density.paper.selection import tree_size_grid
from forest_density.research.methods.forests import fit_trial
from forest_density.research.methods.glasso import best_on_path, fits_along_path
from forest_density.research.methods.registry import METHODS
from forest_density.research.recovery import recovery
from forest_density.research.scores import Tables, stack_tables
from forest_density.research.shards import after, estimate_shard
from forest_density.research.synthetic import variable_names
from forest_density.research.trials import KINDS, synthetic_split
from forest_density.support.steps import EVERYTHING

_FIRST_SEED = 1000  # the paper uses other graphs here than in its first experiment


def run(*, seeds: int, rows: int, sizes: list[int], test_rows: int, variables: int, n_jobs: int) -> Tables:
    """The graphs are kept for the held-out size nearest to the number of training rows."""
    names, balanced = variable_names(variables), min(sizes, key=lambda size: abs(size - rows))
    scores, causes = [], []
    graphs: list[tuple[dict[str, object], pd.DataFrame]] = []
    for kind, seed in itertools.product(KINDS, range(seeds)):
        split, truth = synthetic_split(kind, (rows, max(sizes), test_rows), variables, _FIRST_SEED + seed)
        searched = {min(sizes), balanced} if kind == "non_gaussian" else set()
        for trial in _trials(split, sizes, searched, n_jobs):
            keys = {"data": kind, "seed": seed, "heldout_rows": trial.size, "balanced": trial.size == balanced}
            record = keys | {"method": trial.method, "edges": len(trial.edges), "test_loglik": trial.test_loglik}
            if trial.method not in METHODS:
                causes.append(record)
                continue
            scores.append(record | recovery(trial.edges, truth))
            if (kind, seed, trial.size) == ("non_gaussian", 0, balanced):
                drawn = {trial.method: trial.edges} if graphs else {"truth": truth, trial.method: trial.edges}
                graphs += [
                    (keys | {"method": method}, edge_table(pairs, names, np.ones(len(pairs))))
                    for method, pairs in drawn.items()
                ]
    return {
        "scores": pd.DataFrame(scores),
        "causes": pd.DataFrame(causes),
        "graphs": stack_tables(graphs),
        "nodes": pd.DataFrame({"variable": names}),
    }


class _Trial(NamedTuple):
    size: int
    method: str
    edges: np.ndarray
    test_loglik: float = np.nan


def _trials(split: Split, sizes: list[int], searched: set[int], n_jobs: int) -> list[_Trial]:
    """Every method at every held-out size; and at the `searched` sizes, the pointwise forests too."""
    models = {
        method: ForestDensity(backend="cpu", n_jobs=n_jobs, **METHODS[method].settings or {})
        for method in ("paper", "heldout", "restricted")
    }
    training_mi = estimate_shard(models["restricted"], split.train, split.heldout, EVERYTHING)
    paths = itertools.tee(fits_along_path(split.train, refitted=True), len(sizes))
    forests, gaussians = [], []
    for size, path in zip(sizes, paths, strict=True):
        rows = split._replace(heldout=split.heldout[:size])
        for method, model in models.items():
            known = None if model.selection == "heldout" else training_mi
            forests.append(_Trial(size, method, fit_trial(model, rows.train, rows.heldout, after(known)).edges_))
        if size in searched:
            pointwise = _pointwise_forests(rows, training_mi, n_jobs)
            forests += [_Trial(size, f"{method}, pointwise", pairs) for method, pairs in pointwise]
        gaussian, _ = best_on_path(path, rows.heldout)
        gaussians.append(_Trial(size, "refit_glasso", gaussian.edges, gaussian.log_density(split.test).mean()))

    density = KernelDensity.fit(split.train, forests[0].edges, one_bandwidth=False)
    logliks = _mean_log_densities(density, split.test, [trial.edges for trial in forests], n_jobs)
    forests = [trial._replace(test_loglik=loglik) for trial, loglik in zip(forests, logliks, strict=True)]
    return sorted(forests + gaussians, key=lambda trial: sizes.index(trial.size))


def _pointwise_forests(rows: Split, training_mi: Edges, n_jobs: int) -> Iterator[tuple[str, np.ndarray]]:
    """The two rules that use cross MI, if it averaged over the held-out rows instead of their smoothed density."""
    cross = average_log_ratio(rows.train, rows.heldout, n_jobs)
    restrictor = Restrictor(training_mi, len(cross))
    restricted = [restrictor.forest(t).pairs for t in tree_size_grid(len(cross))]
    for method, forests in (("heldout", [chow_liu(cross)]), ("restricted", restricted)):
        pruned = (forest[cross[tuple(forest.T)] > 0] for forest in forests)
        yield method, max(pruned, key=lambda pairs: cross[tuple(pairs.T)].sum())


def _mean_log_densities(
    density: KernelDensity, rows: np.ndarray, forests: list[np.ndarray], n_jobs: int
) -> list[float]:
    """With each of the `forests` as the edges. A shared edge is scored once."""
    distinct, which = np.unique(np.vstack(forests), axis=0, return_inverse=True)
    no_edges, *gains = (term.mean() for term in replace(density, pairs=distinct).terms(rows, n_jobs))
    by_forest = np.split(np.array(gains)[which.ravel()], np.cumsum([len(pairs) for pairs in forests])[:-1])
    return [float(no_edges + part.sum()) for part in by_forest]
