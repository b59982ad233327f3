"""The command's table of rows."""

import numpy as np
import pandas as pd
from as_a_user import command
from sklearn.metrics import roc_auc_score


def test_the_first_column_finds_the_outliers_of_ionosphere(shared, tmp_path):
    """Their values are tied at -1, 0 and 1, which gives some of them the highest densities."""
    data = np.load(shared / "data/native/18_Ionosphere.npz")
    pd.DataFrame(data["X"]).add_prefix("v").to_csv(tmp_path / "in.csv", index=False)
    assert command("fit", tmp_path / "in.csv", "--out", tmp_path / "out").code == 0
    first = pd.read_csv(tmp_path / "out/row_scores.csv").iloc[:, 0]
    assert first.name == "surprise" and roc_auc_score(data["y"], first) > 0.8
