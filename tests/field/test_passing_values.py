"""New data, traits and sheets are read as the fit read its table. Arrays go by position."""

import json
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData, settings
from as_a_user import command, labelled, linked
from helpers import environment
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from forest_density import ForestDensity, load, read_table

pytestmark = pytest.mark.filterwarnings("ignore:The table has hidden structure")


@pytest.fixture
def cause(rng):
    return rng.normal(size=(200, 2))


@pytest.fixture
def genes(rng, cause):
    """Two modules of eight."""
    values = np.repeat(cause, 8, axis=1) + 0.7 * rng.normal(size=(200, 16))
    return pd.DataFrame(values, columns=[f"{module}{at}" for module in "ab" for at in range(8)])


@pytest.fixture
def cells(rng, genes):
    counts = rng.poisson(5 * np.exp(0.5 * genes.to_numpy())).astype(np.float32)
    return AnnData(sparse.csr_matrix(counts), pd.DataFrame(index=[f"c{at}" for at in range(200)]), genes.iloc[:0].T)


@pytest.mark.parametrize("kind", [np.array, list])
def test_arrays_go_by_position_and_series_by_label(rng, genes, cause, kind):
    model, trait, pairs = (
        ForestDensity().fit(genes),
        pd.Series(cause[:, 0], name="traits"),
        pd.Series(np.arange(200) // 2),
    )
    shuffled = genes.sample(frac=1, random_state=0)
    by_label = model.relate(shuffled, trait, groups=pairs)
    by_position = model.relate(shuffled, kind(trait[shuffled.index]), groups=kind(pairs[shuffled.index]))
    pd.testing.assert_frame_equal(by_position, by_label)
    assert by_label["q_value"].min() < 1e-10
    high = trait > 0
    pd.testing.assert_frame_equal(model.compare(shuffled, kind(high[shuffled.index])), model.compare(shuffled, high))
    both = model.relate(shuffled, [kind(column[shuffled.index]) for column in cause.T])
    assert (both.groupby("trait")["q_value"].min() < 1e-20).tolist() == [True, True]


def traits_found(genes, *flags):
    labelled(genes).to_csv("table.csv")
    done = command("fit", "table.csv", "--out", "out", *flags)
    assert done.code == 0, done.text
    return pd.read_csv("out/module_traits.csv").groupby("trait").first(), done.text


@pytest.mark.parametrize("flags", [["--traits", "sheet.csv"], ["--traits", "income", "--sample-sheet", "sheet.csv"]])
def test_a_sheet_has_its_own_decimal_mark(genes, cause, flags):
    incomes = [f"{1000 + 150 * value:,.0f}".replace(",", ".") for value in cause[:, 0]]
    labelled(pd.DataFrame({"dose": cause[:, 1].round(2), "income": incomes})).to_csv("sheet.csv", sep=";", decimal=",")
    assert traits_found(genes, *flags)[0].loc["income", "effect"] > 0.9


@pytest.mark.parametrize("fault", ["dashes", "a rare trait", "too short"])
def test_a_sheet_with_gaps_is_tested(genes, cause, fault):
    sheet = labelled(pd.DataFrame({"age": np.rint(50 + 10 * cause[:, 0])}))
    sheet = {
        "dashes": sheet.astype(object).mask(sheet > 65, "'--"),
        "a rare trait": sheet.assign(relapse=[30, 90] + [np.nan] * 198),
        "too short": sheet[3:],
    }[fault]
    sheet.to_csv("sheet.csv")
    found, text = traits_found(genes, "--traits", "sheet.csv", *(["--missing='--"] if fault == "dashes" else []))
    assert list(found.index) == ["age"] and found.loc["age", "q_value"] < 1e-20 and "no cell holds" not in text


def test_new_files_have_the_marks_of_the_fitted_one(genes):
    genes.round(2).astype(object).mask(np.eye(200, 16, dtype=bool), "?").to_csv("table.csv", index=False)
    assert command("fit", "table.csv", "--missing", "?", "--out", "out").code == 0
    assert command("score", "out", "table.csv", "--out", "scores.csv").code == 0
    assert (pd.read_csv("scores.csv")["values"][:16] == 15).all()


def assert_reads_as_the_fit(model, fitted, cells):
    np.testing.assert_allclose(model.score_samples(cells), model.score_samples(fitted))
    assert len(model.relate(cells, np.arange(200) % 2)) == model.modules_.max() + 1 > 1
    model.annotate(cells)
    assert cells.var["forest_module"].dtype == "category"
    assert cells.var["forest_module"].tolist()[:16] == model.modules_.tolist()[:16]


def test_the_layer_of_the_fit_is_read_again(cells):
    logged = AnnData(np.log1p(cells.X.toarray()), cells.obs, cells.var, layers={"counts": cells.X})
    logged.write_h5ad("cells.h5ad")
    assert command("fit", "cells.h5ad", "--item", "counts", "--transform", "counts", "--out", "out").code == 0
    assert command("score", "out", "cells.h5ad", "--out", "scores.csv").code == 0
    for model in (load("out/model.npz"), ForestDensity(transform="counts").fit(read_table(logged, item="counts"))):
        assert_reads_as_the_fit(model, cells, logged)
        np.testing.assert_allclose(pd.read_csv("scores.csv")["log_density"], model.score_samples(cells), rtol=1e-4)


@pytest.mark.filterwarnings("ignore:Variable names are not unique", "ignore:Symbols that genes share")
def test_genes_are_found_under_the_names_of_the_fit(cells):
    symbols, identifiers = ["a0", *cells.var_names[:-1]], [f"ENSG{at}" for at in range(16)]
    fitted = AnnData(cells.X, cells.obs, pd.DataFrame({"gene_ids": identifiers}, symbols))
    model, made_unique = ForestDensity().fit(fitted), fitted.copy()
    made_unique.var_names_make_unique()
    assert_reads_as_the_fit(model, fitted, made_unique)
    assert_reads_as_the_fit(model, fitted, AnnData(cells.X, cells.obs, pd.DataFrame({"symbol": symbols}, identifiers)))


@pytest.mark.filterwarnings("ignore:Variable names are not unique", "ignore:Reading the features")
def test_annotate_finds_the_right_genes(cells):
    assert_reads_as_the_fit(ForestDensity().fit(cells.X), cells.X, cells)
    kinds = pd.DataFrame({"feature_types": ["Gene Expression"] * 16 + ["Antibody Capture"]}, [*cells.var_names, "a0"])
    both = AnnData(sparse.hstack([cells.X, cells.X[:, [9]]], "csr"), cells.obs, kinds)
    assert_reads_as_the_fit(ForestDensity().fit(both), cells, both)
    assert both.var["forest_module"].iloc[16] == -1


def test_nullable_and_arrow_text(cells, chain):
    cells.var_names, cells.obs_names = cells.var_names.astype("string"), cells.obs_names.astype("string")
    with settings.override(allow_write_nullable_strings=True):
        cells.write_h5ad("cells.h5ad")
    assert read_table("cells.h5ad", drop=["a0", "c1"]).shape == (199, 15)
    plain = chain.assign(kind=np.where(chain["a"] > 0, "high", "low")).mask(np.eye(200, 6, dtype=bool))
    expected = ForestDensity().fit(plain).impute(plain)
    for table in (plain.convert_dtypes(dtype_backend="pyarrow"), plain.astype({"kind": "string[pyarrow]"})):
        ForestDensity().fit(table).save("model.npz")
        assert load("model.npz").impute(table)["kind"].tolist() == expected["kind"].tolist()
        assert set(load("model.npz").sample(50)["kind"]) == {"high", "low"}
        assert read_table(table)["kind"].isna().sum() == 1


def test_a_sparse_frame(cells):
    table = pd.DataFrame.sparse.from_spmatrix(cells.X, columns=cells.var_names)
    ForestDensity().fit(table).save("model.npz")
    assert load("model.npz").score(table) == ForestDensity().fit(cells.to_df()).score(cells.to_df())


@pytest.mark.parametrize("is_sparse", [False, True])
def test_a_matrix_that_dask_holds(cells, is_sparse):
    import dask.array

    lazy = dask.array.from_array(cells.X if is_sparse else cells.X.toarray(), chunks=(50, 16))
    held = AnnData(lazy, cells.obs, cells.var, layers={"counts": lazy})
    assert ForestDensity().fit(held).score(held) == ForestDensity().fit(cells).score(cells)


def test_biom_with_a_byte_order_mark(tmp_path):
    from biom import Table

    text = Table(np.arange(6).reshape(2, 3), ["t1", "t2"], ["s1", "s2", "s3"]).to_json("a test")
    (tmp_path / "table.biom").write_text(json.dumps(json.loads(text)), encoding="utf-8-sig")
    assert read_table("table.biom").to_numpy().tolist() == [[0, 3], [1, 4], [2, 5]]


@pytest.mark.parametrize("transform", ["auto", "log"])
def test_a_pipeline_can_set_its_output(chain, transform):
    first = FunctionTransformer(np.exp, feature_names_out="one-to-one")
    pipeline = make_pipeline(first, ForestDensity(transform=transform)).set_output(transform="pandas").fit(chain)
    assert list(pipeline[-1].feature_names_in_) == list(chain)


def test_draws_of_half_precision_are_finite(chain):
    table = np.exp(3 * chain)
    assert np.isfinite(ForestDensity().fit((6e4 * table / table.max()).astype(np.float16)).sample(20_000)).all(
        axis=None
    )


SLOW_EXPLAINING = """
import signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background starts with it ignored
from forest_density import ForestDensity
from forest_density.cli import main
ForestDensity.explain = lambda *_: print("explaining", file=sys.stderr, flush=True) or time.sleep(60)
sys.exit(main())
"""


def test_ctrl_c_does_not_wait_for_the_rows_to_be_explained(chain, tmp_path):
    chain.to_csv("table.csv", index=False)
    arguments = [sys.executable, "-c", SLOW_EXPLAINING, "fit", "table.csv", "--out", "out", "--quiet"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, env=environment()) as process:
        assert process.stderr.readline() == "explaining\n"
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=50) == 130
    assert not list(tmp_path.glob("out/*")) and not list(tmp_path.rglob(".partial*"))


def test_beside_an_array_a_series_goes_by_position(genes, cause):
    shuffled = genes.assign(trait=cause[:, 0]).sample(frac=1, random_state=0)
    values = shuffled[list(genes)].to_numpy()
    assert ForestDensity().fit(values).relate(values, shuffled["trait"])["q_value"].min() < 1e-20


def test_a_layer_that_is_not_there_is_refused(cells):
    with pytest.raises(ValueError, match="no 'typo'"):
        ForestDensity().fit(cells).annotate(cells, layer="typo")


def test_one_limit_of_detection_survives_a_logarithm_by_hand():
    values = np.exp(linked(200, 3)).round(2)
    values.astype(object).mask(values < 0.5, "<0.5").to_csv("table.csv", index=False)
    logs = np.log(read_table("table.csv", below_detection=True))
    filled = ForestDensity(below_detection=True).fit(logs).impute(logs)
    assert (filled.to_numpy()[values < 0.5] < np.log(0.5)).all()
