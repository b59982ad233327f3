import json

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

from forest_density import ForestDensity, load
from forest_density.support.errors import InputError

FIXTURES = ROOT / "tests/fixtures"


@pytest.mark.parametrize("density", ["copula", "kde", "paper"])
@pytest.mark.parametrize("bound", [0, None])
def test_a_model_comes_back_whole(chain, tmp_path, density, bound):
    table = chain.set_axis(["=z", "基因", "NA", "d", "a"], axis=1) if bound is None else chain.to_numpy()
    model = ForestDensity(density, max_tree_edges=bound, n_resamples=2, grid_size=np.int64(64)).fit(table)
    model.save(tmp_path / "model")
    back = load(tmp_path / "model")
    assert back.get_params() == model.get_params()
    np.testing.assert_array_equal(back.score_samples(table), model.score_samples(table))
    fitted = [name for name in vars(model) if name.endswith("_")]
    np.testing.assert_equal(
        {name: getattr(back, name) for name in fitted}, {name: getattr(model, name) for name in fitted}
    )


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("model_v*.npz")), ids=lambda path: path.stem)
def test_models_of_every_format_version_still_open(path):
    """These files stand for released models. Add to them; never write them again."""
    expected = json.loads(path.with_suffix(".json").read_text())
    model = load(path)
    assert model.edges_.tolist() == expected["edges"]
    assert model.edge_confidence_.tolist() == expected["confidence"]
    np.testing.assert_allclose(model.score_samples(pd.DataFrame(expected["rows"])), expected["scores"], rtol=1e-8)
    if model.density == "copula":
        assert model.residual == (not path.stem.startswith("model_v1"))
    if "ranked" in expected:
        assert model.ranked_edges().to_dict("list") == expected["ranked"] and model.bounds == {"a": (-9, None)}
        np.testing.assert_allclose(model.row_scores_, expected["row_scores"])
        np.testing.assert_allclose(model.impute(pd.DataFrame(expected["rows"])), expected["imputed"], atol=1e-6)


def rewritten(tmp_path, header=None, **arrays):
    with np.load(FIXTURES / "model_v1_copula.npz") as file:
        content = dict(file)
    text = json.dumps(json.loads(content["header"].tobytes()) | (header or {}))
    np.savez(tmp_path / "changed.npz", **content | {"header": np.frombuffer(text.encode(), np.uint8)} | arrays)
    return tmp_path / "changed.npz"


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    with pytest.raises(InputError, match=r"format version 99.*Upgrade"):
        load(rewritten(tmp_path, {"format_version": 99}))


@pytest.mark.parametrize(
    "arrays",
    [
        {"order": np.zeros(4, int)},
        {"pairs": np.array([[0, 1], [1, 99]])},
        {"mixture_sizes": np.array([1, 1])},
        {"weights": np.array([np.nan, 1])},
        {"curve": np.array([print], dtype=object)},
    ],
    ids=lambda arrays: next(iter(arrays)),
)
def test_inconsistent_or_pickled_content_is_refused(tmp_path, arrays):
    with pytest.raises(InputError, match=r"changed\.npz is damaged"):
        load(rewritten(tmp_path, **arrays))


def test_damaged_files_are_refused(tmp_path):
    whole = (FIXTURES / "model_v1_copula.npz").read_bytes()
    middle = len(whole) // 2
    for content in (
        b"",
        b"a,b\n1,2\n",
        whole[:middle],
        whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :],
    ):
        (tmp_path / "model.npz").write_bytes(content)
        with pytest.raises(InputError, match=r"model\.npz is damaged"):
            load(tmp_path / "model.npz")
    with pytest.raises(InputError, match="no model file"):
        load(tmp_path / "absent")
