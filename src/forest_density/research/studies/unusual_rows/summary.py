"""This study's part of the summary."""

from collections.abc import Iterator

import pandas as pd

from forest_density.research.scores import Tables
from forest_density.research.words import label


def findings(tables: Tables) -> list[str]:
    means = tables["scores"].groupby("method")["auc"].mean()
    return [
        f"Surprise finds outliers with a mean AUC of {means['surprise']:.2f}, against {means['neighbours']:.2f} for "
        f"nearest neighbours and {means['isolation_forest']:.2f} for isolation forests. It names "
        f"{tables['scores']['named'].mean():.0%} of the planted wrong values."
    ]


def section(tables: Tables) -> Iterator[str | pd.DataFrame]:
    yield "ROC AUC of the outliers among the fitted rows:"
    table = tables["scores"].pivot_table("auc", "data", "method", sort=False)
    yield table.map("{:.3f}".format).rename(columns=label).reset_index()
