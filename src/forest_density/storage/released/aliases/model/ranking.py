"""`forest_density.model.ranking`, as a folder of 0a12e24 calls it."""

import pandas as pd

from forest_density.fitting.model import Model
from forest_density.network import edges, ranking


def edge_table_of(model: Model, names: object, confidence: object) -> pd.DataFrame:
    return edges.edge_table(model)


def ranked_table(model: Model, names: object, top: int | None, n_jobs: int | None) -> pd.DataFrame:
    return ranking.ranked_table(model, top)
