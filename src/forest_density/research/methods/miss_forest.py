"""missForest (Stekhoven and Bühlmann, 2012), on scikit-learn's extra trees: each column from all the others."""

import numpy as np
import pandas as pd
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor

TREES = 40
ROUNDS = 4


def miss_forest(table: pd.DataFrame, categories: list[str], n_jobs: int = 1) -> pd.DataFrame:
    """It starts from means and commonest levels, and takes the columns from the one with the fewest gaps."""
    gaps = table.isna()
    filled = table.fillna({name: own.mode()[0] if name in categories else own.mean() for name, own in table.items()})
    order = gaps.sum().sort_values(kind="stable")
    for name in np.tile(order.index[order > 0], ROUNDS):
        others, missing = filled.drop(columns=name), gaps[name].to_numpy()
        inputs = pd.get_dummies(others, columns=[other for other in categories if other != name]).to_numpy(np.float32)
        kind = ExtraTreesClassifier if name in categories else ExtraTreesRegressor
        forest = kind(TREES, random_state=0, n_jobs=n_jobs).fit(inputs[~missing], filled[name].to_numpy()[~missing])
        filled.loc[missing, name] = forest.predict(inputs[missing])
    return filled
