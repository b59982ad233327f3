"""Files that could be lost or misread."""

import io
import json
import os
import shutil
import tarfile
import threading
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from as_a_user import command, labelled, linked, said
from scipy import sparse

from forest_density import ForestDensity, read_table


@pytest.fixture
def table():
    table = labelled(linked(40, 4))
    table.to_csv("in.csv")
    return table


@pytest.fixture
def model(table):
    ForestDensity().fit(table).save("model.npz")


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def sample_file(path, sample, genes=6):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    rows = [f"t{gene}\t1000\t800\t1.5\t{10 * sample + gene}\n" for gene in range(genes)]
    Path(path).write_text("Name\tLength\tEffectiveLength\tTPM\tNumReads\n" + "".join(rows))


@pytest.mark.parametrize("after_a_fit", [False, True])
@pytest.mark.parametrize("what", ["clusters.csv", "run.json", "folder", "regulators"])
def test_a_fit_replaces_only_what_it_wrote(table, what, after_a_fit):
    Path("out").mkdir()
    if after_a_fit:
        assert command("fit", "in.csv", "--out", "out").code == 0
    if what == "folder":
        Path("out/graph.png").unlink(missing_ok=True)
        Path("out/graph.png").mkdir()
    else:
        Path("out", "edges.csv" if what == "regulators" else what).write_text("g1\ng2\n")
    before = contents("out")
    done = command("fit", "in.csv", "--out", "out", *(["--regulators", "out/edges.csv"] * (what == "regulators")))
    assert done.code == 1 and "Give another --out" in done.text.replace("give", "Give") and "Fitting" not in done.text
    assert contents("out") == before


def test_a_fit_replaces_its_own_results_if_its_record_vouches_for_them(table):
    assert command("fit", "in.csv", "--out", "out").code == 0
    Path("out/notes.txt").write_text("mine")
    assert command("fit", "in.csv", "--out", "out", "--max-tree-edges", "0").code == 0
    assert pd.read_csv("out/edges.csv").empty and Path("out/notes.txt").read_text() == "mine"
    record = json.loads(Path("out/run.json").read_text())
    del record["outputs"]
    Path("out/run.json").write_text(json.dumps(record))
    before = contents("out")
    assert "another --out" in command("fit", "in.csv", "--out", "out").text and contents("out") == before


@pytest.mark.parametrize("arguments", [["score", "model.npz"], ["impute", "model.npz"], ["fit"]])
def test_no_file_of_an_input_folder_is_overwritten(arguments):
    for sample in range(8):
        sample_file(f"quants/s{sample}.sf", sample)
    with said():
        ForestDensity().fit(read_table("quants")).save("model.npz")
    before = contents("quants")
    done = command(*arguments, "quants", "--out", "quants/s3.sf")
    assert done.code == 1 and "would overwrite the input" in done.text and contents("quants") == before


def test_a_link_is_written_through(model):
    Path("kept.csv").write_text("old")
    Path("link.csv").symlink_to("kept.csv")
    assert command("sample", "model.npz", "--out", "link.csv").code == 0
    assert Path("link.csv").is_symlink() and len(pd.read_csv("kept.csv")) == 100
    Path("results").symlink_to("not yet there")
    assert command("fit", "in.csv", "--out", "results").code == 0 and Path("not yet there/edges.csv").is_file()


def test_a_pipe_is_written_through(model):
    os.mkfifo("pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(Path("pipe").read_text()), daemon=True)
    reader.start()
    assert command("sample", "model.npz", "--out", "pipe").code == 0
    reader.join(10)
    assert Path("pipe").is_fifo() and len(pd.read_csv(io.StringIO(received[0]))) == 100


@pytest.mark.parametrize("last", ["Week {}", "{} Mar 2021"])
@pytest.mark.parametrize("heading", ["start", "first seen on"])
def test_spaces_in_the_last_column_are_no_separators(last, heading):
    rows = [f"s{at},cook,west,{2000.5 + at},{at % 5},yes,{last.format(1 + at % 9)}\n" for at in range(60)]
    Path("in.csv").write_text(f"id,job,town,pay,visits,smoker,{heading}\n" + "".join(rows))
    found = read_table("in.csv", categorical="auto")
    assert list(found) == ["job", "town", "pay", "visits", "smoker", heading] and found["pay"].iloc[3] == 2003.5


@pytest.mark.parametrize("fault", ["empty", "broken link", "absent"])
def test_a_sample_that_a_folder_lacks_is_named(fault):
    for sample in range(4):
        sample_file(f"quants/s{sample}/quant.sf", sample)
    Path("quants/s2/quant.sf").unlink()
    if fault == "empty":
        Path("quants/s2/quant.sf").touch()
    elif fault == "broken link":
        Path("quants/s2/quant.sf").symlink_to("gone")
    with said() as messages:
        assert read_table("quants").index.tolist() == ["s0", "s1", "s3"]
    assert sum("s2" in text for text in messages) == 1


def test_links_in_an_archive_are_read_or_named():
    for sample in range(3):
        sample_file(f"quants/s{sample}.sf", sample)
    Path("quants/s3.sf").symlink_to("s1.sf")
    Path("quants/s4.sf").symlink_to("../elsewhere.sf")
    os.link("quants/s2.sf", "quants/s5.sf")
    shutil.make_archive("quants", "gztar", ".", "quants")
    with said() as messages:
        found = read_table("quants.tar.gz")
    assert found["t0"].to_dict() == {"s0": 0, "s1": 10, "s2": 20, "s3": 10, "s5": 20}
    assert any("s4.sf" in text for text in messages)


@pytest.mark.parametrize("beyond", [0, 100])
def test_a_tar_that_was_cut_between_two_files_is_refused(beyond):
    for sample in range(4):
        sample_file(f"quants/s{sample}.sf", sample)
    shutil.make_archive("quants", "tar", ".", "quants")
    with tarfile.open("quants.tar") as tar:
        end = tar.getmembers()[-1].offset + beyond
    os.truncate("quants.tar", end)
    with pytest.raises(ValueError, match="cut short"), said():
        read_table("quants.tar")


def test_runs_at_unequal_depths_are_not_chosen_among():
    for folder in ("runs/first", "runs/second/outs/filtered"):
        Path(folder).mkdir(parents=True)
        Path(folder, "matrix.mtx").write_text("%%MatrixMarket matrix coordinate integer general\n2 2 1\n1 1 3\n")
    with pytest.raises(ValueError, match=r"first/matrix\.mtx, second/outs/filtered/matrix\.mtx"):
        read_table("runs")


def test_a_zip_of_a_deep_folder_reads_as_that_folder():
    with zipfile.ZipFile("proj.zip", "w") as archive:
        for sample in range(3):
            sample_file(path := f"proj/quants/s{sample}/quant.sf", sample)
            archive.write(path)
            archive.writestr(f"proj/quants/s{sample}/aux_info/ambig_info.tsv", "Unique\tAmbig\n1\t2\n3\t4\n")
    with said():
        pd.testing.assert_frame_equal(read_table("proj.zip"), read_table("proj/quants"))


@pytest.mark.parametrize(
    ("genes", "cells", "dtype"),
    [("rownames", "colnames", "f4"), ("gene_name", "cell_names", "f4"), ("Gene", "CellID", "f2")],
)
def test_loom_as_its_writers_vary(genes, cells, dtype):
    with pytest.importorskip("h5py").File("in.loom", "w") as file:
        file["matrix"] = np.arange(6, dtype=dtype).reshape(2, 3)
        file[f"row_attrs/{genes}"] = np.array([b"IL-1&#945;", b"A&B"])
        file[f"col_attrs/{cells}"] = np.array([b"c1", b"c2", b"c3"])
    expected = pd.DataFrame({"IL-1\u03b1": [0.0, 1, 2], "A&B": [3.0, 4, 5]}, ["c1", "c2", "c3"])
    pd.testing.assert_frame_equal(read_table("in.loom"), expected)


def test_an_integer_matrix_market_file_is_read_as_written():
    start = "%%MatrixMarket matrix coordinate integer general\n2 2 2\n1 1 3\n2 2 "
    Path("in.mtx").write_text(start + "1e+05\n")
    with said():
        assert read_table("in.mtx").to_numpy().tolist() == [[3, 0], [0, 100_000]]
    Path("in.mtx").write_text(start + "2.7\n")
    with pytest.raises(ValueError, match=r"holds integers, but it has 2\.7"), said():
        read_table("in.mtx")


def test_an_h5ad_without_x_names_its_layers():
    anndata, h5py = pytest.importorskip("anndata"), pytest.importorskip("h5py")
    anndata.AnnData(np.ones((3, 2)), layers={"counts": np.arange(6.0).reshape(3, 2)}).write_h5ad("in.h5ad")
    with h5py.File("in.h5ad", "a") as file:
        del file["X"]
        file.create_dataset("X", data=h5py.Empty("f")).attrs.update(
            {"encoding-type": "null", "encoding-version": "0.1.0"}
        )
    with pytest.raises(ValueError, match="item to the layer that you want: 'counts'"):
        read_table("in.h5ad")
    assert read_table("in.h5ad", item="counts").to_numpy().sum() == 15


def test_jobs_are_sized_by_the_matrix_and_not_by_its_graph():
    from forest_density.research.pipeline.headers import size_in_header

    data = pytest.importorskip("anndata").AnnData(sparse.csr_matrix(np.eye(50, 4)))
    data.obsp["distances"], data.obsm["embedding"] = sparse.csr_matrix(np.ones((50, 50))), np.ones((50, 30))
    data.write_h5ad("in.h5ad")
    assert size_in_header(Path("in.h5ad")) == (50, 4, 4)


def other_tables():
    wide = labelled(linked(30, 8))
    long = wide.reset_index().melt("sample", var_name="Assay", value_name="NPX")
    levels = pd.MultiIndex.from_product([["1st", "2nd", "3rd"], ["Male", "Female"], ["No", "Yes"]])
    frequencies = levels.to_frame(index=False, name=["Class", "Sex", "Survived"]).assign(Freq=np.arange(12) ** 2)
    yield pytest.param(wide.corr(), "correlation matrix", id="correlations")
    yield pytest.param(long.assign(LOD=long["Assay"].str[1].astype(int) / 7), "columns='Assay'", id="long")
    yield pytest.param(frequencies, "one of frequencies", id="frequencies")


@pytest.mark.parametrize(("table", "name"), list(other_tables()))
def test_a_table_whose_rows_are_no_samples_is_refused(table, name):
    table.to_csv("in.csv", index=not isinstance(table.index, pd.RangeIndex))
    done = command("fit", "in.csv", "--out", "out")
    assert done.code == 1 and done.text.count(name) == 1
    with pytest.raises(ValueError, match=name):
        ForestDensity().fit(table)


def test_repeated_measures_are_not_called_a_long_table():
    table = linked(60, 3).assign(subject=[f"p{at // 4}" for at in range(60)], visit=[*"abcd"] * 15)
    with said() as messages:
        ForestDensity().fit(table)
        ForestDensity(groups="subject").fit(table.drop(columns=["g2", "g3"]))
    assert not any("long one" in text for text in messages)


@pytest.mark.parametrize("form", ["json", "hdf5", "text"])
def test_biom(form):
    counts = pd.DataFrame({"otu1": [3.0, 0, 1], "otu2": [0.0, 0, 7]}, ["s1", "s2", "s3"])
    table = pytest.importorskip("biom").Table(counts.T.to_numpy(), list(counts), list(counts.index))
    if form == "hdf5":
        with pytest.importorskip("h5py").File("in.biom", "w") as file:
            table.to_hdf5(file, "a test")
    else:
        Path("in.biom").write_text(table.to_tsv() if form == "text" else table.to_json("a test"))
    pd.testing.assert_frame_equal(read_table("in.biom"), counts)


def test_mothurs_shared_file():
    rows = [
        "label Group numOtus Otu1 Otu2 Otu3",
        "unique B 3 1 2 3",
        "unique C 3 0 1 0",
        "0.03 B 2 3 3",
        "0.03 C 2 1 0",
    ]
    Path("in.shared").write_text("\n".join(rows).replace(" ", "\t"))
    with pytest.raises(ValueError, match=r"mothur.*'unique', '0\.03'"):
        read_table("in.shared")
    assert read_table("in.shared", item="0.03").to_dict("index") == {
        "B": {"Otu1": 3, "Otu2": 3},
        "C": {"Otu1": 1, "Otu2": 0},
    }


def test_real_files_of_microbiomes_and_cars(shared):
    native = shared / "data/native"
    as_json, as_hdf5 = (read_table(native / f"HMP_SRA_gut_tiny_{form}.biom") for form in ("json", "hdf5"))
    pd.testing.assert_frame_equal(as_json, as_hdf5)
    assert as_json.shape == (19, 19) and as_json.iloc[0, 0] == 141
    assert read_table(native / "esophagus.fn.shared.gz", item="0.01").shape == (3, 145)
    with pytest.raises(ValueError, match=r"phyloseq object.*otu_table"):
        read_table(native / "enterotype.RData")
    assert command("fit", native / "Cars93.csv", "--out", "cars", "--categorical", "auto").code == 0


@pytest.mark.parametrize("cell", ["XFD1048576", "XFD3", "B1048576"])
def test_a_stray_cell_far_from_a_sheets_table_is_named(cell):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["a", "b"], *np.arange(20).reshape(10, 2).tolist()]:
        book.active.append(row)
    book.active[cell] = 1
    book.save("in.xlsx")
    with pytest.raises(ValueError, match=f"cell {cell} lies more than"):
        read_table("in.xlsx")


def test_too_many_rows_are_refused_before_any_is_read():
    Path("in.csv").write_text("a,b\n" + "1,2\n" * 101 + "1,a word\n" + "1,2\n" * (5_000_001 - 102))
    with pytest.raises(ValueError, match="it has 5,000,001 rows; the limit is 5,000,000"):
        read_table("in.csv")


def test_a_loom_too_large_for_memory_is_refused_from_its_first_cells():
    with pytest.importorskip("h5py").File("in.loom", "w") as file:
        file.create_dataset("matrix", (30_000, 3_000_000), "f4", chunks=(64, 64), fillvalue=1)
        file.create_group("row_attrs"), file.create_group("col_attrs")
    with pytest.raises(ValueError, match=r"3,000,000 cells x 30,000 genes, needs about \d+"):
        read_table("in.loom")
