"""This study's part of the summary."""

from collections.abc import Iterator

import pandas as pd

from forest_density.research.scores import Tables, mean_and_error


def section(tables: Tables) -> Iterator[str | pd.DataFrame]:
    scores = tables["scores"].replace({"method": {"forest": "paper"}})  # this study's forest is the paper's
    yield mean_and_error(scores, "method", scores.columns[3:])
