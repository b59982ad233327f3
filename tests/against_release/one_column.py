"""One hidden column of each long table: `conditional` against LightGBM, the coverage of its intervals, and how well
boosting tells drawn rows from real ones.

    FOREST_DENSITY_DATA=folder PYTHONPATH=tests python -m against_release.one_column [table ...]
"""

import os
import sys
import warnings

import lightgbm
import numpy as np
import pandas as pd
from against_release import compare, measures
from sklearn.metrics import roc_auc_score

# Each table's usual target.
TARGETS = {
    "adult": "income",
    "abalone": "x8",
    "red_wine": "x11",
    "housing": "median_house_value",
    "concrete": "x8",
    "credit": "Status",
}
LEVELS = (np.arange(200) + 0.5) / 200
TEST_ROWS, COVERED_ROWS = 4000, 300


def split(name):
    if name != "adult":
        entries = (entry for part, entry in compare.cases() if part == "likelihood" and entry["name"] == name)
        return next(measures.splits(next(entries)))
    table = pd.read_csv(f"{os.environ['FOREST_DENSITY_DATA']}/adult.csv.gz").sample(frac=1, random_state=0)
    return table[2 * TEST_ROWS :], table[: 2 * TEST_ROWS]


def boosted(X, y, new):
    """With early stopping on a fifth of the rows, as LightGBM's manual advises."""
    both = pd.concat([X, new])
    both = both.astype(dict.fromkeys(both.select_dtypes(exclude="number"), "category")).set_axis(
        range(X.shape[1]), axis=1
    )
    kind, cut = lightgbm.LGBMRegressor if y.dtype.kind in "fi" else lightgbm.LGBMClassifier, len(X) // 5
    model = kind(n_estimators=2000, learning_rate=0.05, verbose=-1, n_jobs=1)
    stopping = {"eval_set": [(both[:cut], y[:cut])], "callbacks": [lightgbm.early_stopping(50, verbose=False)]}
    return model.fit(both[cut : len(X)], y[cut:], **stopping), both[len(X) :]


def coverage(model, rows, column):
    """Of the central 90%. A value that ties with many quantiles counts by the share of those that lie in it."""
    quantiles = model.conditional(rows, column, quantiles=[*LEVELS]).drop(columns="mean")
    below, up_to = (compared(rows[column], axis=0).mean(axis=1) for compared in (quantiles.lt, quantiles.le))
    return ((np.clip(up_to + 1e-9, 0.05, 0.95) - np.clip(below - 1e-9, 0.05, 0.95)) / (up_to - below + 2e-9)).mean()


def measure(name):
    train, test = split(name)
    target = TARGETS[name]
    model, seconds = measures.timed(lambda: measures.fit(train))
    truth, found = test[target], model.conditional(test, target)
    peer, new = boosted(train.drop(columns=target), train[target], test.drop(columns=target))
    if "mean" in found:
        errors = [np.sqrt(((each - truth) ** 2).mean()) for each in (found["mean"], peer.predict(new))]
    else:
        errors = [(each != truth).mean() for each in (found.idxmax(axis=1), peer.predict(new))]
    numbers = [column for column in test.select_dtypes("number") if test[column].nunique() > 20]
    covered = np.mean([coverage(model, test[:COVERED_ROWS], column) for column in numbers])

    mixed = pd.concat([test, model.sample(len(test), random_state=0)[test.columns]], ignore_index=True)
    order = np.random.default_rng(0).permutation(len(mixed))
    labels, half = pd.Series(np.where(order < len(test), "real", "drawn")), len(test)
    judge, new = boosted(mixed.iloc[order[:half]], labels[:half], mixed.iloc[order[half:]])
    auc = roc_auc_score(labels[half:] == "real", judge.predict_proba(new)[:, 1])
    print(
        f"{name} ({target}): error {errors[0]:.4g}, LightGBM {errors[1]:.4g}, ratio {errors[0] / errors[1]:.3f};",
        end=" ",
    )
    print(f"coverage {covered:.3f}; AUC {auc:.3f}; fit {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or TARGETS:
        measure(name)
