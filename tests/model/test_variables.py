"""The setting `variables`: some columns are modelled, and all of them give a row's depth or size."""

import made_up
import numpy as np
import pytest
from scipy import sparse

from forest_density import ForestDensity, load
from forest_density.cli import main
from forest_density.support.errors import DataWarning, InputError

PANEL = [f"g{at}" for at in range(1, 7)]


@pytest.mark.parametrize("transform", ["counts", "log_ratio"])
def test_a_panel_that_moves_together_keeps_its_signs(transform, rng):
    z = rng.standard_normal((600, 80))
    z[:, :6] = 0.85 * rng.standard_normal((600, 1)) + 0.53 * z[:, :6]
    table = made_up.counts(rng, z, 200, size=4)
    model = ForestDensity(transform=transform, variables=PANEL).fit(table)
    assert model.feature_names_in_.tolist() == PANEL and model.ranked_edges()["sign"].eq(1).all()
    assert np.isfinite(model.score(table))


def test_it_goes_with_top_variable_categories_indices_and_sparse_tables(rng):
    table = made_up.named(rng.standard_normal((100, 8)) * np.arange(1, 9))
    with_text = table.assign(kept=rng.choice(["a", "b"], 100), other=rng.choice(["c", "d"], 100))
    model = ForestDensity(variables=[*PANEL, "kept"], top_variable=2).fit(with_text)
    assert model.feature_names_in_.tolist() == ["g5", "g6", "kept"] and np.isfinite(model.score(with_text))
    assert ForestDensity(variables=["kept"]).fit(with_text).sample(3).columns.tolist() == ["kept"]
    by_index = ForestDensity(variables=[0, 2, 3], top_variable=2).fit(sparse.csr_array(table.to_numpy()))
    assert by_index.sample(3).shape == (3, 2)


def test_names_that_are_no_columns_are_said(rng):
    table = made_up.named(rng.standard_normal((50, 3)))
    with pytest.warns(DataWarning, match="no columns here: 'G3'"):
        ForestDensity(variables=["g1", "g2", "G3"]).fit(table)
    with pytest.raises(InputError, match="None of the names under variables"):
        ForestDensity(variables=["G3"]).fit(table)


def test_the_command_takes_a_file_and_the_model_holds_the_names(rng, tmp_path):
    made_up.named(made_up.scores(rng, 80, 8)).to_csv(tmp_path / "in.csv", index=False)
    (tmp_path / "panel.txt").write_text("\n".join(PANEL))
    flags = ["--variables", str(tmp_path / "panel.txt"), "--out", str(tmp_path / "out"), "--quiet"]
    assert main(["fit", str(tmp_path / "in.csv"), *flags]) == 0
    model = load(tmp_path / "out/model.npz")
    assert model.variables == model.feature_names_in_.tolist() == PANEL
