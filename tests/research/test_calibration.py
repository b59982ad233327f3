import numpy as np
import pandas as pd

from forest_density.research.methods.miss_forest import miss_forest
from forest_density.research.methods.rankers import grnboost
from forest_density.research.studies.calibration.run import run
from forest_density.research.studies.calibration.shuffling import real_table, shuffled


def test_shuffling_keeps_batches_and_replicates_and_plants_links(rng, tmp_path):
    subjects = np.repeat(np.arange(80), 3)
    values = (rng.standard_normal((80, 1)) + 0.2 * rng.standard_normal((80, 4)))[subjects] + 9 * (subjects[:, None] % 2)
    labels = [f"{'AB'[subject % 2]}_{subject}" for subject in subjects]
    pd.DataFrame(values + 0.01 * rng.standard_normal((240, 4)), labels, list("abcd")).to_csv(tmp_path / "in.csv")
    entry = {"name": "toy", "path": tmp_path / "in.csv", "batch_pattern": "^.", "group_pattern": ".+"}
    table, settings = shuffled(real_table(entry, 3), 240, 6, 1, 0.9, rng)
    assert settings == {"transform": None, "covariates": ["batch"], "groups": "subject"}
    assert table.drop(columns="batch").groupby("subject").std().max(axis=None) < 0.05
    assert table.groupby("batch")["v3"].mean().diff().iloc[1] > 8
    within = table[table["batch"] == "A"].iloc[:, :6].corr().to_numpy()
    assert within[0, 1] > 0.7 and np.abs(within[2:, :2]).max() < 0.5


def test_the_study_counts_false_edges_and_found_links():
    entry = {"name": "toy", "generate": "expression", "rows": 80, "test_rows": 0, "variables": 30, "seed": 0}
    widths = [{"variables": 30, "limit": 1, "shuffles": 3, "plantings": 1}]
    scores = run(tables=[entry], rows=[6, 500], widths=widths, links=4, correlation=0.8, n_jobs=1)["scores"]
    assert scores["rows"].tolist() == [6, 6, 80, 80] and scores["within_limit"].all() and scores["found"].iloc[-1] == 1


def test_boosting_and_miss_forest_find_a_plain_link(chain):
    scores = grnboost(chain.to_numpy()[:, [0, 1, 4]], np.arange(3), 1)
    assert scores[0, 1] > 3 * max(scores[2, 1], scores[0, 2])
    table = chain.assign(high=np.where(chain["a"] > 0, "yes", "no"))
    filled = miss_forest(
        table.mask((table.index.to_numpy()[:, None] < 40) & table.columns.isin(["c", "high"])), ["high"]
    )
    assert (filled["high"] == table["high"])[:40].mean() > 0.9 and (filled["c"] - table["c"])[:40].abs().mean() < 0.55
