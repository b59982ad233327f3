"""Folders, archives, R's objects, and formats that are not read."""

import gzip
import shutil
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest
from made_up import r_file

from forest_density import ForestDensity, read_table
from forest_density.cli import main
from forest_density.support.errors import DataWarning, InputError

COUNTS = pd.DataFrame(np.random.default_rng(0).poisson(30.0, (4, 5)), ["s1", "s2", "s10", "s11"], list("ABCDE"), float)
HEADERS = {
    "{}.genes.results": "gene_id transcript_id(s) length effective_length expected_count TPM",
    "{}.isoforms.results": "transcript_id gene_id length effective_length expected_count TPM IsoPct",
    "{}/quant.sf": "Name Length EffectiveLength TPM NumReads",
    "run/{}/abundance.tsv": "target_id length eff_length est_counts tpm",
    "{}_counts.txt.gz": "gene_id count",
}


def write_samples(folder, pattern):
    label, *others = HEADERS[pattern].split()
    for sample, counts in COUNTS.iterrows():
        (path := folder / pattern.format(sample)).parent.mkdir(parents=True, exist_ok=True)
        columns = {name: counts if "count" in name or name == "NumReads" else 7.5 for name in others}
        pd.DataFrame(columns).rename_axis(label)[:: -1 if sample == "s2" else 1].to_csv(path, sep="\t")
    return folder


def assert_counts(table):
    pd.testing.assert_frame_equal(table.loc[COUNTS.index], COUNTS)


@pytest.mark.parametrize("pattern", HEADERS)
@pytest.mark.filterwarnings("ignore:Left out files that are empty", "ignore:Read as .* output")
def test_a_folder_of_samples_is_one_table(tmp_path, pattern):
    folder = write_samples(tmp_path / "samples", pattern)
    (folder / "README.txt").write_text("Counted in March.\nAsk the lab.\n")
    assert_counts(read_table(folder))
    assert_counts(read_table(shutil.make_archive(tmp_path / "GSE1_RAW", "tar", folder)))
    assert list(read_table(folder, drop=["s2", "B"]).loc["s1"].index) == list("ACDE")


@pytest.mark.filterwarnings("ignore:Left out the counts of reads")
@pytest.mark.filterwarnings("ignore:.*taken as the row labels", "ignore:Read as samples, but unlike")
def test_files_without_a_header_lose_no_gene(tmp_path):
    for count in range(3):
        (tmp_path / f"s{count}.txt").write_text(f"A\t{count}\nB\t5\n__no_feature\t9\n__ambiguous\t9\n")
    (sheet := tmp_path / "sheet.txt").write_text("sample\tage\ns0\t30\ns1\t40\ns2\t50\n")
    table = read_table(tmp_path, sample_sheet=sheet, covariates="age")
    assert table.to_dict("list") == {"A": [0, 1, 2], "B": [5, 5, 5], "age": [30, 40, 50]}
    for path in tmp_path.iterdir():
        path.write_text("A\t3\nB\t5.5\nC\t0.5\n")
    with pytest.raises(InputError, match="header to false"):
        read_table(tmp_path)
    assert list(read_table(tmp_path, header=False)) == list("ABC")


def test_a_folder_that_leaves_doubt(tmp_path, capsys):
    folder = write_samples(write_samples(tmp_path / "in", "{}.genes.results"), "{}.isoforms.results")
    with pytest.raises(InputError, match=r"s1.genes.results, s1.isoforms.results.*set item"):
        read_table(folder)
    assert main(["fit", str(folder), "--item", "*.genes.results", "--out", str(tmp_path / "out"), "--quiet"]) == 0
    assert main(["fit", str(folder / "s1.genes.results"), "--out", str(tmp_path / "out")]) == 1
    assert "name their folder" in capsys.readouterr().err
    (folder / "s2.genes.results").write_text((folder / "s2.genes.results").read_text().replace("\nA", "\nZ"))
    with pytest.raises(InputError, match=r"s2.genes.results and s1.genes.results do not list the same genes \(A, Z\)"):
        read_table(folder, item="*.genes.results")


@pytest.mark.parametrize(
    ("name", "genes"), [("rsem_ERR188021.genes.results", 25_343), ("gdc_test_set_1.final.tsv.gz", 96)]
)
@pytest.mark.filterwarnings("ignore:Read as .* output")
@pytest.mark.filterwarnings("ignore:Left out the counts of reads")
def test_real_files_of_one_sample(shared, tmp_path, name, genes):
    for sample in "ab":
        (tmp_path / sample).mkdir()
        shutil.copy(shared / "data/native" / name, tmp_path / sample)
    table = read_table(tmp_path)
    assert table.shape == (2, genes) and list(table.index) == ["a", "b"] and table.iloc[0, 0] in (55, 429)


@pytest.mark.parametrize("inner", ["t.csv", "t.xlsx", "t.parquet"])
def test_packed_tables(tmp_path, inner):
    getattr(COUNTS, {"t.csv": "to_csv", "t.xlsx": "to_excel", "t.parquet": "to_parquet"}[inner])(tmp_path / inner)
    with zipfile.ZipFile(tmp_path / f"{inner}.zip", "w") as archive:
        archive.write(tmp_path / inner, f"../data/{inner}")
        archive.writestr(f"__MACOSX/._{inner}", b"\0\5")
        archive.writestr("README.txt", "Our data.\nCite us.\n")
    with tarfile.open(tmp_path / "t.tar.gz", "w:gz") as tar:
        tar.add(tmp_path / inner, inner)
    (tmp_path / f"{inner}.gz").write_bytes(gzip.compress((tmp_path / inner).read_bytes()))
    for name in (f"{inner}.zip", "t.tar.gz", f"{inner}.gz"):
        assert_counts(read_table(tmp_path / name))


def test_an_archive_of_several_tables(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("red.csv", COUNTS.to_csv())
        archive.writestr("white.csv", (COUNTS + 1).to_csv())
    with pytest.raises(InputError, match=r"2 tables, and red.csv is not one sample.*item"):
        read_table(tmp_path / "t.zip")
    assert_counts(read_table(tmp_path / "t.zip", item="red.csv"))


@pytest.mark.parametrize(
    ("name", "way"), [("t.zarr", "read_zarr"), ("t.h5mu", "mudata"), ("t.xls", "xlsx"), ("t.sav", "spss")]
)
def test_other_formats_are_refused_by_name(tmp_path, name, way):
    (tmp_path / name).mkdir() if name == "t.zarr" else (tmp_path / name).write_bytes(b"\x89HDF\0\0\1")
    with pytest.raises(InputError, match=f"{name}: it is an? .*not read.*{way}"):
        read_table(tmp_path / name)


def test_text_under_excels_ending_is_read_and_has_no_items(tmp_path):
    COUNTS.to_csv(tmp_path / "t.xls", sep="\t")
    assert_counts(read_table(tmp_path / "t.xls"))
    with pytest.raises(InputError, match="item is 'counts', but it holds one table"):
        read_table(tmp_path / "t.xls", item="counts")


@pytest.mark.filterwarnings("ignore:Left out columns that hold lists")
def test_the_columns_of_an_r_data_frame(tmp_path):
    large = np.array([5, np.iinfo(np.int64).min, 2**40]).view(float)
    columns = {
        "a": [0.5, 1.5, 2.5],
        "day": {"": [1.0, 2.0, 4.0], "class": ["Date"]},
        "time": {"": [1e9, 2e9, 3e9], "class": ["POSIXct", "POSIXt"]},
        "n": {"": large, "class": ["integer64"]},
        "m": {"": [1, 2, 3, 4, 5, -(2**31)], "dim": [3, 2]},
        "nested": ([1], [2], [3]),
        "kind": {"": [2, -(2**31), 1], "levels": ["x", "y"], "class": ["factor"]},
    }
    frame = {"": (*columns.values(), [1.5, 2.5, 3.5]), "names": [*columns, "a"], "class": ["data.frame"]}
    (path := tmp_path / "t.rds").write_bytes(r_file(frame | {"row.names": [-(2**31), -3]}))
    with pytest.raises(InputError, match="names repeat: 'a'"):
        read_table(path)
    with pytest.warns(DataWarning) as notes:
        table = read_table(path, duplicates="mean", categorical="auto")
    assert "'nested'" in str(notes[0].message) and {"day", "time"} <= set(table.select_dtypes(exclude="number"))
    assert table.pop("kind").astype(object).fillna("").tolist() == ["y", "", "x"]
    np.testing.assert_array_equal(
        table[["a", "n", "m.1", "m.2"]].T, [[1, 2, 3], [5, np.nan, 2**40], [1, 2, 3], [4, 5, np.nan]]
    )


def test_the_r_files_of_the_field_cases(shared):
    folder = shared / "cases/r"
    first, *others = (
        read_table(folder / name)
        for name in ("matrix_and_function.RData", "blank_dimname_names.rds", "dense_Matrix.rds")
    )
    assert first.shape == (10, 6) and list(first.index[:1]) == ["G1"]
    assert all((other == first).all(axis=None) for other in others)
    assert read_table(folder / "integer64.rds")["n"].tolist() == [5, 7, 100]
    with pytest.raises(InputError, match="names repeat: 'S1'"):
        read_table(folder / "repeated_column.rds")


@pytest.mark.parametrize(
    "text",
    [
        '"","x"\n"1","b"\n"2","d"\n',
        '"x"\n"1" "b"\n"2" "d"\n',
        "Ensembl\tSymbol\tFamily\nE1\tb\ta\nE2\td\tbZIP, basic\n",
        "# factors\nb;1\n\nd;2\n",
        "b, d\n",
    ],
)
def test_the_column_of_a_regulator_file_that_matches_is_used(chain, tmp_path, text, recwarn):
    (path := tmp_path / "factors.csv").write_text(text)
    found, listed = (ForestDensity(regulators=given).fit(chain).ranked_edges() for given in (path, ["b", "d"]))
    pd.testing.assert_frame_equal(found, listed)
    assert not recwarn
