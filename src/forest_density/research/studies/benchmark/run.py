"""Speed, side by side with the baseline and the peers, and how time and memory grow."""

import platform
import shutil
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from sklearn.feature_selection import mutual_info_regression

from forest_density.columns.splits import Split
from forest_density.graphs.edges import as_set
from forest_density.graphs.restricted import restricted_forest
from forest_density.graphs.spanning import chow_liu
from forest_density.model.estimator import ForestDensity
from forest_density.paper.backends import choose_backend
from forest_density.paper.estimates import Estimate
from forest_density.paper.matrix import mutual_information
from forest_density.research.datasets import Dataset
from forest_density.research.methods import glasso, vines
from forest_density.research.methods.registry import METHODS
from forest_density.research.scores import Tables
from forest_density.research.studies.benchmark.baseline import baseline_matrix, median_seconds
from forest_density.research.studies.benchmark.default_model import default_speed
from forest_density.research.studies.benchmark.everyday import everyday_speed
from forest_density.research.studies.benchmark.growth import measure_growth
from forest_density.research.studies.benchmark.scale import measure_scale
from forest_density.research.synthetic import gaussian
from forest_density.support.parallel import count_workers, one_blas_thread

_SMALL_FIT = "import numpy, forest_density as f; f.ForestDensity().fit(numpy.random.rand(200, 10).cumsum(1))"


def _sklearn_matrix(values: np.ndarray) -> None:
    for column in range(1, values.shape[1]):
        mutual_info_regression(values[:, :column], values[:, column], random_state=0)


def _speed(data: Dataset, subset: int, repeats: int, n_jobs: int) -> tuple[pd.DataFrame, dict[str, float]]:
    train, heldout = np.array_split(data.values, 2)
    n, d = train.shape
    spread = np.linspace(0, d - 1, min(subset, d)).astype(int)
    some, few = train[:, spread], train[:, spread[:: 2 if len(spread) > 20 else 1]]
    square = np.random.default_rng(0).random((min(2048, 8 * d),) * 2, dtype=np.float32)

    def peak() -> None:
        with one_blas_thread():
            square @ square.copy()

    def fit(backend: str) -> object:
        return ForestDensity("paper", backend=backend, n_jobs=n_jobs).fit(train, X_heldout=heldout)

    entries: dict[str, tuple[Callable[[], object], int, int]] = {  # work, columns timed, threads
        "baseline": (partial(baseline_matrix, some), some.shape[1], 1),
        "matrix": (partial(mutual_information, train, backend="cpu", n_jobs=n_jobs), d, n_jobs),
        "matrix, one thread": (partial(mutual_information, train, backend="cpu", n_jobs=1), d, 1),
        "whole fit": (partial(fit, "cpu"), d, n_jobs),
        "scikit-learn mutual_info_regression": (partial(_sklearn_matrix, few), few.shape[1], 1),
    }
    for criterion in ("tau", "hoeffd") if not METHODS["one_tree_vine"].missing_package else ():
        entries[f"one-tree vine, {criterion}"] = (
            partial(vines.fit_vine, Split(train[:, : 4 * subset], train[:0], train[:0]), n_jobs, 1, criterion),
            min(d, 4 * subset),
            n_jobs,
        )
    if choose_backend("auto")[1].startswith("gpu"):
        entries["matrix, GPU"] = partial(mutual_information, train, backend="gpu"), d, 1
        entries["whole fit, GPU"] = partial(fit, "gpu"), d, n_jobs
    ForestDensity("paper").fit(train[:, :10])  # compile
    seconds = median_seconds({name: entry[0] for name, entry in entries.items()} | {"peak": peak}, repeats)
    table = pd.DataFrame([(name, *entry[1:], seconds[name]) for name, entry in entries.items()])
    table.columns = pd.Index(["what", "variables_timed", "threads", "seconds"])
    table["microseconds_a_pair"] = 2e6 * table["seconds"] / (table["variables_timed"] * (table["variables_timed"] - 1))
    table["times_baseline"] = table["microseconds_a_pair"].iloc[0] / table["microseconds_a_pair"]

    ours, exact = mutual_information(train, n_jobs=n_jobs)[np.ix_(spread, spread)], baseline_matrix(some)
    peak_rate = 2 * len(square) ** 3 / seconds["peak"]
    return table, {
        "largest error of the matrix, on the baseline's columns": np.abs(ours - exact).max(),
        "tree edges that differ, on those columns": len(as_set(chow_liu(ours)) - as_set(chow_liu(exact))),
        "speed-up from threads": seconds["matrix, one thread"] / seconds["matrix"],
        "float32 product peak, GFLOPS a thread": peak_rate / 1e9,
        "share of that peak, all threads": len(Estimate(train).fine.nodes) ** 2
        * n
        / seconds["matrix"]
        / (peak_rate * n_jobs),
    }


def _other_timings(restricted_size: int, repeats: int) -> dict[str, float]:
    weights = np.random.default_rng(0).random((restricted_size, restricted_size))
    correlation = glasso.moments(gaussian(400, 100, seed=0).values)[2]
    penalties = glasso.penalty_grid(correlation)[: glasso.PENALTIES]
    works: dict[str, Callable[[], object]] = {
        f"restricted forest, d={restricted_size}, t=2000, seconds": partial(
            restricted_forest, weights + weights.T, 2000
        ),
        "small fit in a new process, seconds": partial(subprocess.run, [sys.executable, "-c", _SMALL_FIT], check=True),
        "glasso path, d=100, 30 penalties, seconds": lambda: list(glasso.glasso_path(correlation, penalties)),
    }
    return median_seconds(works, repeats).to_dict() | _r_glasso(correlation, penalties)


def _r_glasso(correlation: np.ndarray, penalties: np.ndarray) -> dict[str, float]:
    if shutil.which("Rscript") is None:
        return {}
    script = (
        "s <- as.matrix(read.table('s')); p <- sort(scan('p', quiet=TRUE)); library(glasso);"
        "cat(system.time(glassopath(s, p, thr=1e-4, penalize.diagonal=FALSE, trace=0))[['elapsed']])"
    )
    with TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "s"), correlation)
        np.savetxt(Path(folder, "p"), penalties)
        done = subprocess.run(["Rscript", "-e", script], cwd=folder, capture_output=True, text=True, check=False)
    return {} if done.returncode else {"the same path by R's glasso, seconds": float(done.stdout)}


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.partition(":")[2].strip() for line in lines if "model name" in line), platform.machine())


def run(
    *,
    data: Dataset,
    subset: int,
    repeats: int,
    restricted_size: int,
    growth: list[dict[str, Any]],
    atlases: list[dict[str, Any]],
    tables: list[dict[str, Any]],
    tall: list[int],
    imputed: list[int],
    genotypes: list[int],
    n_jobs: int,
) -> Tables:
    """Slow peers are timed on fewer columns, and compared by their time a pair."""
    speed, facts = _speed(data, subset, repeats, n_jobs)
    default, default_facts = default_speed(data, subset, repeats, n_jobs)
    facts |= default_facts | _other_timings(restricted_size, repeats)
    machine = {"processor": _processor(), "cores": count_workers(None), "back end": choose_backend("auto")[1]}
    return {
        "speed": speed,
        "default": default,
        "facts": pd.DataFrame(facts.items(), columns=["what", "value"]),
        "everyday": everyday_speed(
            tables, tall=tall, imputed=imputed, genotypes=genotypes, repeats=repeats, n_jobs=n_jobs
        ),
        "growth": measure_growth(growth, n_jobs),
        "machine": pd.DataFrame([machine | {"table": "{} x {}".format(*data.values.shape)}]),
    } | ({"atlases": measure_scale(atlases, n_jobs)} if atlases else {})
