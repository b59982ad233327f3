import anndata
import numpy as np
import pandas as pd
import pytest
import rdata
from scipy import sparse

from forest_density import read_table
from forest_density.support.errors import DataWarning

VALUES = pd.DataFrame(np.random.default_rng(0).normal(50, 10, (12, 3)).round(1), columns=["a", "b", "c"])
GAPS = np.arange(36).reshape(12, 3) % 7 == 0
WRITERS = {
    "t.csv": lambda table, path: table.to_csv(path, index=False, float_format="%.2f"),
    "t.txt": lambda table, path: table.to_csv(path, index=False, sep=";", decimal=",", float_format="%.2f"),
    "t.xlsx": lambda table, path: table.to_excel(path, index=False),
    "t.parquet": lambda table, path: table.astype({"a": np.float32}).to_parquet(path),
    "t.dta": lambda table, path: table.to_stata(path, write_index=False),
    "t.rds": lambda table, path: rdata.write_rds(path, table),
    "t.npz": lambda table, path: sparse.save_npz(path, sparse.csr_array(table.to_numpy(np.float32))),
    "t.h5ad": lambda table, path: anndata.AnnData(table.to_numpy(np.float32)).write_h5ad(path),
}


@pytest.mark.parametrize("mark", [-999, "-99.9", 0])
@pytest.mark.parametrize("name", WRITERS)
def test_marks_match_by_number_in_any_container(tmp_path, name, mark, recwarn):
    WRITERS[name](VALUES.mask(GAPS, float(mark)), tmp_path / name)
    np.testing.assert_allclose(read_table(tmp_path / name, missing=mark), VALUES.mask(GAPS), 1e-6)
    assert not [note for note in recwarn if note.category is DataWarning]
    if mark:
        with pytest.warns(DataWarning, match=f"{mark} stands far from all other values.*missing"):
            read_table(tmp_path / name)
    with pytest.warns(DataWarning, match=r"missing lists '-1', '\?', which no cell holds"):
        read_table(tmp_path / name, missing=[mark, -1, "?", "NA"])


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_marks_in_covariates_and_categories(tmp_path, name, recwarn):
    table = VALUES.assign(age=[-999.0, *range(30, 41)], site=["?", "-999.0", *"xy" * 5], dose=["?", *"12345678901"])
    WRITERS[name](table, tmp_path / name)
    found = read_table(tmp_path / name, missing=[-999, "?"], covariates=["age"], categorical=["site"])
    assert found.isna().sum().to_dict() == {"a": 0, "b": 0, "c": 0, "age": 1, "site": 2, "dose": 1}
    assert not recwarn
    with pytest.warns(DataWarning, match="-999 stands far.*'age'"):
        read_table(tmp_path / name, missing="?", covariates=["age"], categorical=["site"])


def test_a_code_among_the_values_is_a_value_and_the_callers_table_is_untouched(recwarn):
    read_table(pd.DataFrame({"balance": [-999.0, -700, 20, 900], "reads": [999.0, 3, 10, 0]}))
    read_table(pd.DataFrame({"a": [-99.0, 5, 9], "b": [-98.0, -100, -101]}))
    assert not recwarn
    matrix = sparse.csr_array(VALUES.mask(GAPS, -999.0))
    read_table(matrix, missing=-999)
    assert (matrix.data == -999).sum() == GAPS.sum()


@pytest.mark.parametrize("mark", ["'--", "-99,9"])
def test_a_mark_matches_as_the_file_spells_it(tmp_path, mark, recwarn):
    (tmp_path / "t.csv").write_text(f"a;b\n1,5;2\n{mark};3\n2,5;4\n")
    np.testing.assert_array_equal(read_table(tmp_path / "t.csv", missing=mark)["a"], [1.5, np.nan, 2.5])
    assert not recwarn


def test_the_field_case(shared):
    assert read_table(shared / "cases/coded_missing.csv", missing=-999).isna().sum().sum() == 124
