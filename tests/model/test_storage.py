import json
import os

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, with_every_part
from released_models import GAP_NATS, IMPUTED_SPREADS

from forest_density import ForestDensity, load
from forest_density.support.errors import DataWarning, InputError

FIXTURES = ROOT / "tests/fixtures"
REGRESSIONS = "density.regressions"


@pytest.mark.parametrize("density", ["copula", "kde", "paper"])
@pytest.mark.parametrize("bound", [0, None])
@pytest.mark.filterwarnings("ignore:A kernel density")
def test_a_model_comes_back_whole(chain, tmp_path, density, bound):
    table = chain.set_axis(["=z", "基因", "NA", "d", "a"], axis=1) if bound is None else chain.to_numpy()
    model = ForestDensity(density, max_tree_edges=bound, n_resamples=2, grid_size=np.int64(64)).fit(table)
    model.save(tmp_path / "model")
    back = load(tmp_path / "model")
    assert back.get_params() == model.get_params()
    np.testing.assert_array_equal(back.score_samples(table), model.score_samples(table))
    fitted = [name for name in vars(model) if name.endswith("_") and name != "row_scores_"]
    pd.testing.assert_frame_equal(*(each._fitted.schema.numbers.columns for each in (back, model)), check_like=True)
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
    rows = pd.DataFrame(expected["rows"])
    errors = np.abs(model.score_samples(rows) - expected["scores"])
    assert (errors < np.where(rows.isna().any(axis=1), GAP_NATS, 1e-8)).all()
    if model.density == "copula":
        assert model.residual == (not path.stem.startswith("model_v1"))
    if "ranked" in expected:
        assert model.ranked_edges().to_dict("list") == expected["ranked"] and model.bounds == {"a": (-9, None)}
        np.testing.assert_allclose(model.row_scores_, expected["row_scores"])
        errors = (model.impute(rows) - np.array(expected["imputed"])).abs()
        assert (errors <= IMPUTED_SPREADS * model.sample(200).std() * rows.isna()).all(axis=None)


@pytest.fixture(scope="module")
def with_all_parts(tmp_path_factory):
    """A table with a threshold, a category and clusters; its model; and the file of that."""
    rng, path = np.random.default_rng(0), tmp_path_factory.mktemp("model") / "model.npz"
    table = pd.DataFrame(rng.standard_normal((800, 9)), columns=list("abcdefghi"))
    table["c"] += 4 * ((table["a"] > 0.3) & (table["b"] < 0.5))
    table.loc[:, "d":] = 0.3 * table.loc[:, "d":] + rng.normal(0, 3, (6, 6))[rng.integers(6, size=800)]
    table["kind"] = np.array(list("wxyz"))[np.digitize(table["a"] + rng.standard_normal(800), [-1, 0, 1])]
    with with_every_part():
        model = ForestDensity().fit(table)
    model.save(path)
    return table, model, path


def test_trees_categories_and_clusters_give_the_same_answers_from_a_file(with_all_parts, rng):
    table, model, path = with_all_parts
    header, arrays = contents(path)
    assert len(arrays[f"{REGRESSIONS}.tree_roots.all"]) and arrays[f"{REGRESSIONS}.counts"].max() > 1
    assert len(header["density"]["residual"]) > 2 and header["density"]["regressions"]["weight"] > 0
    back, holed = load(path), table[:12].mask(rng.random((12, 10)) < 0.2)
    for ask in (
        lambda each: pd.DataFrame(each.score_samples(holed)),
        lambda each: each.impute(holed),
        lambda each: each.explain(holed),
        lambda each: each.conditional(holed, "kind"),
        lambda each: each.sample(20, random_state=0),
        lambda each: each.sample(20, given={"c": 4.0, "kind": "z"}, random_state=0),
    ):
        pd.testing.assert_frame_equal(ask(back), ask(model), check_exact=True)


def test_a_file_holds_only_numbers_and_its_header(with_all_parts):
    with np.load(with_all_parts[2], allow_pickle=False) as file:
        assert {array.dtype.kind for array in file.values()} <= set("biuf")


def with_first(array, value):
    return np.append(value, array[1:])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # or a cast that overflows would pass for a refusal
@pytest.mark.parametrize(
    "key",
    [
        "order",
        "counts",
        *(f"{each}.all" for each in ("parents", "terms", "tree_roots", "tree_columns", "tree_children")),
        *(f"{each}.sizes" for each in ("parents", "terms", "coefficients", "errors", "tree_roots", "tree_values")),
    ],
)
def test_a_damaged_index_of_the_regressions_is_refused(with_all_parts, key, tmp_path):
    """Compiled code would follow it out of its array."""
    header, arrays = contents(with_all_parts[2])
    array = arrays[name := f"{REGRESSIONS}.{key}"]
    wrong = [with_first(array, value) for value in (-1, 0.5, 10**6, 2**32, 1e30, np.nan)]
    for damaged in (*wrong, np.append(array[:-1], 1e30), np.append(array, array[-2:]), array[:-2]):
        assert_refused(rewritten(tmp_path, header, arrays | {name: damaged}))


def test_regressions_that_cannot_be_followed_are_refused(with_all_parts, tmp_path):
    header, arrays = contents(with_all_parts[2])
    order, errors, values = (arrays[f"{REGRESSIONS}.{key}"] for key in ("order", "errors.all", "tree_values.all"))
    for key, damaged in (
        ("order", order[::-1]),  # parents after their children
        ("order", with_first(order, order[1])),
        ("errors.all", with_first(errors, 1.0)),  # weights beyond one
        ("errors.all", -errors),
        ("tree_values.all", with_first(values, np.inf)),
    ):
        assert_refused(rewritten(tmp_path, header, arrays | {f"{REGRESSIONS}.{key}": damaged}))
    for weight in (-0.1, 1.1):
        density = header["density"] | {"regressions": header["density"]["regressions"] | {"weight": weight}}
        assert_refused(rewritten(tmp_path, header | {"density": density}, arrays))


@pytest.fixture(scope="module")
def current_models(tmp_path_factory):
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("models")
    table = pd.DataFrame(rng.standard_normal((200, 4)).cumsum(1), columns=list("abcd"))
    sites = {"site": rng.choice(["u", "v"], 200)}
    mixed = table.assign(
        d=table["d"].round().clip(0), kind=pd.cut(table["b"], 3, labels=list("xyz"), ordered=False), **sites
    )
    mixed = mixed.assign(
        grade=pd.cut(table["a"], 3, labels=False).astype(pd.CategoricalDtype(ordered=True)),
        day=rng.integers(3, size=200),
    )
    mixed.index = pd.Index([f"s{row}" for row in range(200)], name="sample")
    counts = pd.DataFrame(rng.poisson(1 + np.exp(0.5 * np.repeat(table.to_numpy(), 4, 1)))).add_prefix("g")
    ForestDensity(covariates=["site", "day"], n_resamples=2).fit(mixed).save(folder / "mixed")
    ForestDensity(transform="counts", covariates=["site"]).fit(counts.assign(**sites)).save(folder / "counts")
    ForestDensity(transform="log_ratio").fit(np.exp(table)).save(folder / "ratios")
    with pytest.warns(DataWarning, match="keeps rows"):
        ForestDensity("kde").fit(table).save(folder / "kde")
    return folder


@pytest.fixture(params=[*sorted(path.name for path in FIXTURES.glob("*.npz")), "mixed", "counts", "kde"])
def stored(request):
    """A model file of each format and kind."""
    return (FIXTURES if request.param.endswith(".npz") else request.getfixturevalue("current_models")) / request.param


def contents(path):
    with np.load(path) as file:
        arrays = dict(file)
    return json.loads(arrays.pop("header").tobytes()), arrays


def rewritten(folder, header, arrays):
    np.savez(folder / "changed.npz", header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    return folder / "changed.npz"


def assert_refused(path):
    with pytest.raises(InputError, match=rf"{path.name} is damaged"):
        load(path)


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    header, arrays = contents(FIXTURES / "model_v1_copula.npz")
    with pytest.raises(InputError, match=r"format version 99.*Upgrade"):
        load(rewritten(tmp_path, header | {"format_version": 99}, arrays))


@pytest.mark.filterwarnings("ignore:A kernel density", "ignore:Most of the genes that give")
def test_an_array_of_the_wrong_length_is_refused(stored, tmp_path):
    header, arrays = contents(stored)
    # No other part of the file tells how long these are, and any length works.
    free = {"train", "empty", "density.train", "forest.curve"}
    free |= {"curve"} if "train" not in arrays or len(arrays["curve"]) > len(arrays["pairs"]) + 1 else set()
    free |= {"row_scores"} if header["format_version"] == 2 else set()
    for name, array in arrays.items():
        if array.ndim and len(array):
            path = rewritten(tmp_path, header, arrays | {name: array[:-1]})
            if name in free:
                model = load(path)
                assert np.isfinite(model.score(pd.DataFrame(1.0, [0], model.feature_names_in_)))
            else:
                assert_refused(path)


def test_inconsistent_or_pickled_content_is_refused(stored, tmp_path):
    header, arrays = contents(stored)
    forest = "forest." if header["format_version"] >= 4 else ""
    for change in (
        {f"{forest}pairs": np.array([[0, 99]] * max(len(arrays[f"{forest}pairs"]), 1))},
        {f"{forest}curve": np.array([np.nan])},
        {f"{forest}curve": np.array([print], dtype=object)},
    ):
        assert_refused(rewritten(tmp_path, header, arrays | change))
    if schema := header.get("schema"):
        repeated, unknown = (
            schema["variables"][:1] * len(schema["variables"]),
            schema["numbers"] | {"transform": "sqrt"},
        )
        for change in ({"variables": repeated}, {"variables": schema["variables"][:-1]}, {"numbers": unknown}):
            assert_refused(rewritten(tmp_path, header | {"schema": schema | change}, arrays))
        return
    assert_refused(rewritten(tmp_path, header, arrays | {"order": np.zeros_like(arrays["order"])}))
    assert_refused(rewritten(tmp_path, header | {"names": header["names"][:-1]}, arrays))
    if preparation := header["preparation"]:
        for change in ({"transform": "sqrt"}, {"centres": preparation["centres"][:-1]}):
            assert_refused(rewritten(tmp_path, header | {"preparation": preparation | change}, arrays))


def keys_of(record, path=""):
    if isinstance(record, dict) and "__array__" not in record:
        return {found for key, value in record.items() for found in keys_of(value, f"{path}.{key}")}
    if isinstance(record, list) and record and isinstance(record[0], dict):
        return {found for item in record for found in keys_of(item, path)}
    return {path[1:]}


def test_the_keys_of_todays_format_do_not_follow_the_codes_names(current_models):
    """A key may be added to the list. To change or drop one of a released format, raise the format's version."""
    headers = [contents(path)[0] for path in current_models.iterdir()]
    written = {key for header in headers for key in keys_of(header | {"plan": None, "parameters": None})}
    listed = FIXTURES / f"keys_v{headers[0]['format_version']}.txt"
    if os.environ.get("FOREST_DENSITY_UPDATE"):
        listed.write_text("\n".join(sorted(written)) + "\n")
    assert written == set(listed.read_text().split())


def test_damaged_files_are_refused(stored, tmp_path):
    whole = stored.read_bytes()
    at = whole.index(b"header.npy") + 200
    for content in (
        b"",
        b"a,b\n1,2\n",
        whole[: len(whole) // 2],
        whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :],
    ):
        (tmp_path / "model.npz").write_bytes(content)
        assert_refused(tmp_path / "model.npz")
    with pytest.raises(InputError, match="no model file"):
        load(tmp_path / "absent")
