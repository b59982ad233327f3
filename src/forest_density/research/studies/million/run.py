"""The command on one very large generated atlas. Its file takes 8 GB of the temporary folder, and the fit 8 more."""

import pandas as pd

from forest_density.research.scores import Tables
from forest_density.research.studies.benchmark.scale import measure_atlas


def run(*, cells: int, genes: int, regulators: int, non_zero: float, n_jobs: int) -> Tables:
    size = {"cells": cells, "genes": genes, "regulators": regulators, "non_zero": non_zero}
    return {"atlas": pd.DataFrame([measure_atlas(size, n_jobs)])}
