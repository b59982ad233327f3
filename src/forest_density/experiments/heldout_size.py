"""The three ways to select a forest, and refit glasso, as the held-out set grows."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from forest_density.data.splits import Split
from forest_density.data.synthetic import variable_names
from forest_density.experiments.fitted import Tables
from forest_density.experiments.trials import KINDS, Recorder, synthetic_split
from forest_density.graphs.edges import from_matrix
from forest_density.graphs.restricted import Restrictor
from forest_density.graphs.spanning import chow_liu
from forest_density.information.averages import average_log_ratio
from forest_density.information.matrix import mutual_information
from forest_density.kde.bandwidths import plug_in
from forest_density.model.kernel_density import KernelDensity
from forest_density.model.selection import tree_size_grid

METHODS = ("paper", "heldout", "restricted", "refit_glasso")
_FIRST_SEED = 1000  # the paper uses other graphs here than in its first experiment


def run(*, seeds: int, rows: int, sizes: list[int], test_rows: int, variables: int, n_jobs: int) -> Tables:
    """The graphs are kept for the held-out size nearest to the number of training rows."""
    recorder = Recorder(variable_names(variables), n_jobs)
    balanced = min(sizes, key=lambda size: abs(size - rows))
    causes = []
    for kind in KINDS:
        for seed in range(seeds):
            split, truth = synthetic_split(kind, (rows, max(sizes), test_rows), variables, _FIRST_SEED + seed)
            for size in sizes:
                drawn = (kind, seed, size) == ("non_gaussian", 0, balanced)
                keys = {"data": kind, "seed": seed, "heldout_rows": size, "balanced": size == balanced}
                fewer = split._replace(heldout=split.heldout[:size])
                recorder.run(METHODS, fewer, truth, drawn, **keys)
                if kind == "non_gaussian" and size in (min(sizes), balanced):
                    causes += [keys | scores for scores in _with_pointwise_cross_mi(fewer, n_jobs)]
    tables = recorder.tables()
    del tables["curves"]
    return tables | {"causes": pd.DataFrame(causes)}


def _with_pointwise_cross_mi(rows: Split, n_jobs: int) -> Iterator[dict[str, Any]]:
    """The two rules that use cross MI, if it averaged over the held-out rows instead of their smoothed density."""
    d, (h1, h2) = rows.train.shape[1], plug_in(rows.train)
    cross = average_log_ratio(rows.train, rows.heldout, n_jobs)
    restrictor = Restrictor(from_matrix(mutual_information(rows.train, backend="cpu", n_jobs=n_jobs))[0], d)
    candidates = {"heldout": [chow_liu(cross)], "restricted": [restrictor.forest(t).pairs for t in tree_size_grid(d)]}
    for method, forests in candidates.items():
        pairs = max((forest[cross[tuple(forest.T)] > 0] for forest in forests), key=lambda p: cross[tuple(p.T)].sum())
        score = KernelDensity(rows.train, h1, h2, pairs).log_density(rows.test, n_jobs).mean()
        yield {"method": f"{method}, pointwise", "edges": len(pairs), "test_loglik": score}
