"""The activity of each module in some rows: the mean normal score of its variables, given the covariates."""

import numpy as np
import pandas as pd

from forest_density.columns.inputs import Input
from forest_density.fitting.model import Model
from forest_density.margins.scores.sums import MeanScores
from forest_density.network.modules import found_modules
from forest_density.support.limits import require_memory
from forest_density.support.parallel import thread_map


def activity(model: Model, given: Input, n_jobs: int | None) -> pd.DataFrame:
    modules, rows = found_modules(model), model.schema.encode(given)
    n, count = len(rows.beside), len(modules.centres)
    require_memory(8 * n * count, f"The activity of {count:,} modules in {n:,} rows", "Give fewer rows at a time.")
    found = np.empty((count, n))
    if found.size:
        scores = MeanScores(model.density.score_table(rows.values, model.conditions(rows), n_jobs).codes)
        for module, means in enumerate(thread_map(scores.row_means, modules.members, n_jobs, "Activity")):
            found[module] = (means - modules.centres[module]) / modules.spreads[module]
    return pd.DataFrame(found.T, given.table.index[len(given.table) - n :], copy=False)
