"""This study's part of the summary."""

from collections.abc import Iterator

import pandas as pd

from forest_density.research.scores import Tables


def section(tables: Tables) -> Iterator[str | pd.DataFrame]:
    yield "A gap is the method's mean less the forest's, so a positive one is a loss for the forest."
    yield tables["scores"]
