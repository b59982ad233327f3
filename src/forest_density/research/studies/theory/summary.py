"""This study's part of the summary."""

from collections.abc import Iterator

import pandas as pd

from forest_density.research.scores import Tables, mean_and_error


def section(tables: Tables) -> Iterator[str | pd.DataFrame]:
    yield mean_and_error(tables["slopes"], "law", ["slope", "theorem_slope"])
