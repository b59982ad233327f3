"""The activity of each module in some rows: the mean normal score of its variables, given the covariates."""

from typing import Any

import numpy as np
import pandas as pd

from forest_density.columns.inputs import Input
from forest_density.fitting.model import Model
from forest_density.margins.scores.sums import MeanScores
from forest_density.network.modules import found_modules
from forest_density.network.row_columns import one_column
from forest_density.support.errors import InputError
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


def unit_numbers(model: Model, given: Input, groups: Any) -> np.ndarray | None:
    """Each row's group, from 0. Without `groups`, a model that was fitted with some takes the same column."""
    if groups is None and (fitted := model.parameters.get("groups")) is not None:
        groups = [model.schema.columns[key] if isinstance(key, int) else key for key in np.ravel(fitted).tolist()]
    if groups is None:
        return None
    column = one_column(given, groups, "groups")
    if (numbers := pd.factorize(column)[0]).min(initial=0) < 0:
        raise InputError(f"groups names {column.name!r}, which has no value in row {numbers.argmin() + 1}. Fill it in.")
    return numbers
