"""A real table with its links broken, and perhaps some planted. Depth, batches and replicates stay as they were.

Each column's values are dealt out again in the order of new normal scores, within strata of rows that are alike. The
scores are independent, but for the planted pairs.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forest_density.columns.log_ratio import SIZE
from forest_density.columns.numbers_fit import fit_numbers
from forest_density.research import datasets
from forest_density.support.errors import InputError
from forest_density.tables.sparse import dense_columns

LIKE_DEPTH_ROWS = 50  # at most, in a stratum of rows of like depth...
LEAST_DEPTH_STRATA = 20  # ...and fewer where the table would otherwise have fewer strata than this
LEAST_STRATUM_ROWS = 8


class RealTable(NamedTuple):
    """`values` is (units, replicates, columns), where a unit is a row or a group of rows, and `kept` marks the columns
    that the `settings` would keep. Units are exchanged within their `strata`. A row keeps its `sizes`, by which its
    values were divided."""

    values: np.ndarray
    kept: np.ndarray
    strata: np.ndarray
    sizes: np.ndarray
    batches: np.ndarray | None
    settings: dict[str, Any]

    @property
    def rows(self) -> int:
        return self.values.shape[0] * self.values.shape[1]


def real_table(entry: Mapping[str, Any], replicates: int) -> RealTable:
    data = datasets.load(entry)
    table, transform = dense_columns(data.numbers), data.settings.get("transform")
    values, n = table.to_numpy(), len(table)
    batches = _from_labels(data.labels, entry, "batch_pattern")
    strata, sizes = np.zeros(n, dtype=int) if batches is None else pd.factorize(batches)[0], np.ones(n)
    if (depths := fit_numbers(table, transform=transform).depths) is not None:
        sizes, depths = (depths[:, 0, SIZE],) * 2 if transform == "log_ratio" else (sizes, depths[:, 0])
        stratum_rows = np.clip(n // LEAST_DEPTH_STRATA, LEAST_STRATUM_ROWS, LIKE_DEPTH_ROWS)
        strata = strata * n + np.argsort(np.argsort(depths)) * max(n // stratum_rows, 1) // n
    units = np.arange(n)[:, None]
    if (groups := _from_labels(data.labels, entry, "group_pattern")) is not None:
        members = pd.Series(np.arange(n)).groupby(groups).indices.values()
        units = np.array([rows[:replicates] for rows in members if len(rows) >= replicates])
    kept = table.columns.isin(data.names) & (np.isfinite(values).mean(axis=0) > 0.5)
    own_batches = None if batches is None else batches[units[:, 0]]
    values = (values / sizes[:, None])[units]
    return RealTable(values, kept, strata[units[:, 0]], sizes[units], own_batches, {"transform": transform})


def _from_labels(labels: list[str] | None, entry: Mapping[str, Any], key: str) -> np.ndarray | None:
    if key not in entry:
        return None
    found = [re.search(entry[key], label) for label in labels or [""]]
    if labels is None or not all(found):
        raise InputError(f"{entry['name']}: {key} must match a part of every row's label. Check it, and label_column.")
    return np.array([match[0] for match in found if match])


def shuffled(
    real: RealTable, rows: int, variables: int, links: int, correlation: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Some of the rows, and the estimator's settings for them. Columns 0 and 1 are linked, 2 and 3, and so on.

    A narrow table gives its columns more than once, since each is shuffled on its own.
    """
    count, replicates, _ = real.values.shape
    columns = np.resize(rng.permutation(np.flatnonzero(real.kept)), variables)
    values, scores = real.values[:, :, columns], rng.standard_normal((count, variables))
    first, second = slice(0, 2 * links, 2), slice(1, 2 * links, 2)
    scores[:, second] = correlation * scores[:, first] + np.sqrt(1 - correlation**2) * scores[:, second]
    for stratum in np.unique(real.strata):
        own = np.flatnonzero(real.strata == stratum)
        by_value = np.argsort(np.nan_to_num(values[own]).sum(axis=1), axis=0, kind="stable")
        dealt = np.take_along_axis(by_value, scores[own].argsort(axis=0).argsort(axis=0), axis=0)
        values[own] = np.take_along_axis(values[own], dealt[:, None], axis=0)

    chosen = rng.permutation(count)[: rows // replicates]
    table = pd.DataFrame((values * real.sizes[..., None])[chosen].reshape(-1, variables)).add_prefix("v")
    settings = dict(real.settings)
    if real.batches is not None:
        table["batch"], settings["covariates"] = np.repeat(real.batches[chosen], replicates), ["batch"]
    if replicates > 1:
        table["subject"], settings["groups"] = np.repeat(chosen, replicates), "subject"
    return table, settings
