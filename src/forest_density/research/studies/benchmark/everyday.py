"""The waits that users have most often: the command on real tables, a tall fit, imputing and drawing."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from forest_density.model.estimator import ForestDensity
from forest_density.research.datasets import load
from forest_density.research.methods.imputers import hide
from forest_density.research.methods.miss_forest import miss_forest
from forest_density.research.studies.benchmark.baseline import median_seconds
from forest_density.research.studies.benchmark.command import run_fit
from forest_density.research.studies.benchmark.genotypes import genotype_works
from forest_density.research.synthetic import non_monotone
from forest_density.tables.sparse import dense_columns

HIDDEN_SHARE = 0.15
SHARED_FACTOR = 0.4  # in deviations. With it the imputed table needs the whole density, which is the slow case.


def everyday_speed(
    tables: Sequence[Mapping[str, Any]],
    *,
    tall: Sequence[int],
    imputed: Sequence[int],
    genotypes: Sequence[int],
    repeats: int,
    n_jobs: int,
) -> pd.DataFrame:
    """`tall` and `imputed` are the rows and the variables of generated tables."""
    (n, d), works = imputed, dict[str, Callable[[], object]]()
    values = non_monotone(2 * n, d, seed=0).values
    values = values / values.std(axis=0) + SHARED_FACTOR * np.random.default_rng(0).standard_normal((2 * n, 1))
    model, holed = ForestDensity(n_jobs=n_jobs).fit(values[n:]), hide(values[:n], HIDDEN_SHARE, seed=0)
    works[f"impute, {n} x {d}"] = partial(model.impute, holed)
    works[f"missForest, {n} x {d}"] = partial(miss_forest, pd.DataFrame(holed).add_prefix("x"), [], n_jobs)
    fit = partial(ForestDensity(n_jobs=n_jobs).fit, non_monotone(tall[0], tall[1], seed=0).values)
    works["fit, {} x {} with non-monotone links".format(*tall)] = fit
    works |= genotype_works(genotypes[0], drawn_sites=genotypes[1], imputed_sites=genotypes[2], n_jobs=n_jobs)
    with TemporaryDirectory() as folder:
        for at, entry in enumerate(tables):
            numbers, file = dense_columns(load(entry).numbers), Path(folder, f"{at}.csv")
            numbers.to_csv(file, index=False, float_format="%.8g")
            flags = [
                f"--{key.replace('_', '-')}={entry[key]}" for key in ("transform", "top_variable") if entry.get(key)
            ]
            works["command, {}, {} x {}".format(entry["name"], *numbers.shape)] = partial(
                run_fit, file, Path(folder, "out"), flags, n_jobs
            )
        return median_seconds(works, repeats).rename_axis("what").rename("seconds").reset_index()
