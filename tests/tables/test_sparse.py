import gzip
import shutil
import tracemalloc
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from made_up import r_file
from scipy import io, sparse
from xopen import xopen

from forest_density import ForestDensity, read_table
from forest_density.cli import main
from forest_density.support.errors import DataWarning, InputError
from forest_density.tables import sparse as sparse_tables

CELLS = [f"AAACCTGAGAAACC{a}{b}-1" for a in "ACGT" for b in "ACG"]
TABLE = pd.DataFrame(
    np.random.default_rng(0).poisson(0.8, (12, 4)).astype(float), CELLS, ["CD4", "CD8A", "LYZ", "NKG7"]
)
IDS = ["E1", "E2", "E3", "E4"]


def write_10x(folder, prefix="", features="features", symbols=TABLE.columns, kinds=("Gene Expression",) * 4):
    folder.mkdir(exist_ok=True)
    with gzip.open(folder / f"{prefix}matrix.mtx.gz", "wb") as stream:
        io.mmwrite(stream, sparse.coo_array(TABLE.T.astype(int)))
    pd.DataFrame([IDS, symbols, kinds]).T.to_csv(
        folder / f"{prefix}{features}.tsv.gz", sep="\t", header=False, index=False
    )
    (folder / f"{prefix}barcodes.tsv").write_text("\n".join(CELLS))
    return folder


@pytest.mark.parametrize(("prefix", "features"), [("", "features"), ("GSM1_", "genes")])
def test_10x_folders_and_matrix_market(tmp_path, prefix, features):
    folder = write_10x(tmp_path / "run", prefix, features)
    for path in (folder, folder / f"{prefix}matrix.mtx.gz", tmp_path):
        pd.testing.assert_frame_equal(read_table(path), TABLE)
    assert list(read_table(folder, variable_names="id", drop=["E2"])) == ["E1", "E3", "E4"]
    assert main(["fit", str(folder), "--out", str(tmp_path / "out"), "--transform", "counts", "--quiet"]) == 0
    assert main(["score", str(tmp_path / "out"), str(folder), "--out", str(tmp_path / "scores.csv")]) == 0
    (folder / f"{prefix}barcodes.tsv").write_text("one\n")
    with pytest.raises(InputError, match="4 genes and 1 cells"):
        read_table(folder)


@pytest.mark.parametrize("packing", ["", ".zst"])
def test_a_10x_folder_that_is_not_gzipped(tmp_path, packing):
    for path in list(write_10x(folder := tmp_path / "run").glob("*.gz")):
        with xopen(f"{path.with_suffix('')}{packing}", "wb", threads=0) as stream:
            stream.write(gzip.decompress(path.read_bytes()))
        path.unlink()
    with xopen(archive := tmp_path / f"packed.tar{packing}", "wb", threads=0) as stream:
        stream.write(Path(shutil.make_archive(tmp_path / "run", "tar", folder)).read_bytes())
    for source in (folder, archive):
        pd.testing.assert_frame_equal(read_table(source), TABLE)


@pytest.mark.filterwarnings("ignore:Reading the features of kind", "ignore:Symbols that genes share were given")
def test_repeated_symbols_and_other_kinds_of_feature(tmp_path):
    write_10x(tmp_path, symbols=["A", "B", "A", "C"], kinds=["Gene Expression"] * 3 + ["Antibody Capture"])
    assert list(read_table(tmp_path)) == ["A_E1", "B", "A_E3"]
    assert list(read_table(tmp_path, item="Antibody Capture")) == ["C"]
    np.testing.assert_array_equal(read_table(tmp_path, duplicates="mean")["A"], TABLE[["CD4", "LYZ"]].mean(axis=1))


@pytest.mark.parametrize("places", [("matrix", "features/id", "features/name"), ("GRCh38", "genes", "gene_names")])
def test_10x_hdf5(tmp_path, places):
    matrix = sparse.csc_array(TABLE.T)
    with h5py.File(tmp_path / "t.h5", "w") as file:
        group = file.create_group(places[0])
        group.update({"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr, "shape": matrix.shape})
        for place, names in zip(("barcodes", *places[1:]), (CELLS, IDS, TABLE.columns), strict=True):
            group[place] = np.array(names, dtype="S")
    pd.testing.assert_frame_equal(read_table(tmp_path / "t.h5"), TABLE)


@pytest.mark.filterwarnings("ignore::Warning:anndata")
def test_anndata_as_a_file_and_as_an_object(tmp_path):
    genes = pd.DataFrame({"symbol": TABLE.columns.astype(object)}, pd.Index(IDS, dtype=object))
    data = anndata.AnnData(sparse.csc_matrix(TABLE), pd.DataFrame(index=pd.Index(CELLS, dtype=object)), genes)
    data.raw = data.copy()
    (data := data[:, :2].copy()).write_h5ad(tmp_path / "t.h5ad")
    for source in (data, tmp_path / "t.h5ad"):
        assert list(read_table(source)) == IDS[:2]
        pd.testing.assert_frame_equal(read_table(source, item="raw", variable_names="symbol"), TABLE)
    assert list(ForestDensity().fit(data).feature_names_in_) == IDS[:2]
    assert ForestDensity().fit(data.X).score(data.X) == ForestDensity().fit(data).score(data)


def annotated(**parts):
    genes = pd.DataFrame(parts.pop("var", {}), pd.Index(parts.pop("names", TABLE.columns), dtype=object))
    return anndata.AnnData(parts.pop("X", sparse.csr_matrix(TABLE)), TABLE[[]], genes, **parts)


def as_object_and_file(data, folder):
    data.write_h5ad(folder / "t.h5ad")
    return data, folder / "t.h5ad"


@pytest.mark.parametrize("X", [sparse.csr_matrix(TABLE), TABLE.to_numpy()])
@pytest.mark.filterwarnings("ignore:Reading the features of kind")
def test_antibodies_are_no_genes_in_anndata(tmp_path, X):
    kinds = ["Gene Expression", "Antibody Capture", "Gene Expression", "CRISPR Guide Capture"]
    data = annotated(X=X, var={"feature_types": kinds}, layers={"twice": 2 * X})
    for source in as_object_and_file(data, tmp_path):
        with pytest.warns(DataWarning, match="of kind 'Gene Expression'"):
            pd.testing.assert_frame_equal(read_table(source), TABLE[["CD4", "LYZ"]])
        pd.testing.assert_frame_equal(read_table(source, item="twice/Antibody Capture"), 2 * TABLE[["CD8A"]])
        pd.testing.assert_frame_equal(read_table(source, item="all"), TABLE)
        with pytest.raises(InputError, match=r"no 'Peaks'.*'twice', 'Antibody Capture'"):
            read_table(source, item="Peaks")
    assert list(ForestDensity().fit(data).feature_names_in_) == ["CD4", "LYZ"]
    of_all = ForestDensity().fit(TABLE)
    assert of_all.score(data) == of_all.score(TABLE)
    assert read_table(annotated(var={"feature_type": ["protein_coding", "lncRNA"] * 2})).shape == TABLE.shape


def test_an_item_that_a_10x_folder_lacks_is_refused(tmp_path):
    with pytest.raises(InputError, match="no 'Antibody Capture'"):
        read_table(write_10x(tmp_path), item="Antibody Capture")


@pytest.mark.filterwarnings("ignore:Variable names are not unique")
@pytest.mark.parametrize(
    ("var", "names"), [({"gene_ids": IDS}, ["A_E1", "B", "A_E3", "C"]), ({}, ["A_1", "B", "A_2", "C"])]
)
@pytest.mark.filterwarnings("ignore:Symbols that genes share were given")
def test_repeated_symbols_in_anndata(tmp_path, var, names):
    data = annotated(names=["A", "B", "A", "C"], var=var)
    assert all(list(read_table(source)) == names for source in as_object_and_file(data, tmp_path))
    assert list(ForestDensity().fit(data).feature_names_in_) == names


def test_raw_beside_a_layer_of_that_name(tmp_path):
    data = annotated(layers={"raw": 2 * sparse.csr_matrix(TABLE)})
    data.raw = annotated(X=3 * sparse.csr_matrix(TABLE))
    for source in as_object_and_file(data, tmp_path):
        pd.testing.assert_frame_equal(read_table(source, item="raw"), 3 * TABLE)
        pd.testing.assert_frame_equal(read_table(source, item="layers/raw"), 2 * TABLE)
    pd.testing.assert_frame_equal(read_table(data.raw), 3 * TABLE)
    assert ForestDensity().fit(data.raw).score(data.raw) == ForestDensity().fit(3 * TABLE).score(3 * TABLE)


@pytest.mark.parametrize("lists", [("X_genes.txt.gz", "X_barcodes.txt.gz"), ("X.gene_names.csv", "X.cells.csv")])
def test_geos_matrices_are_paired_with_their_names(tmp_path, lists):
    write_10x(tmp_path, "Y_", symbols=list("wxyz"))
    (path := tmp_path / "X_counts.mtx.gz").write_bytes((tmp_path / "Y_matrix.mtx.gz").read_bytes())
    for name, names in zip(lists, (TABLE.columns, CELLS), strict=True):
        pd.Series(names).to_csv(tmp_path / name, header=".csv" in name, index=".csv" in name)
    for orientation in (None, "variables_in_rows"):
        pd.testing.assert_frame_equal(read_table(path, orientation=orientation), TABLE)
    with pytest.raises(InputError, match="names show that the genes are its rows"):
        read_table(path, orientation="samples_in_rows")


def test_loom_and_a_packed_10x_folder(tmp_path):
    with h5py.File(tmp_path / "t.loom", "w") as file:
        file["matrix"], file["layers/spliced"] = TABLE.T.to_numpy(np.float32), 2 * TABLE.T.to_numpy(np.uint16)
        file["row_attrs/Gene"], file["col_attrs/CellID"] = np.array(TABLE.columns, "S"), CELLS
        file["col_attrs/donor"], file["col_attrs/umap"] = list("uv" * 6), np.zeros((12, 2))
    table = read_table(tmp_path / "t.loom", item="spliced", covariates="donor")
    pd.testing.assert_frame_equal(table, (2 * TABLE).assign(donor=list("uv" * 6)))
    packed = shutil.make_archive(tmp_path / "run", "gztar", tmp_path, write_10x(tmp_path / "hg19").name)
    pd.testing.assert_frame_equal(read_table(packed), TABLE)


def test_rs_sparse_matrix_and_containers(tmp_path):
    matrix = sparse.csc_array(TABLE.T)
    slots = {
        "i": matrix.indices,
        "p": matrix.indptr,
        "Dim": [4, 12],
        "Dimnames": (list(TABLE), CELLS),
        "x": matrix.data,
    }
    (tmp_path / "t.rds").write_bytes(gzip.compress(r_file(slots | {"class": ["dgCMatrix"]})))
    with pytest.warns(DataWarning, match="barcodes"):
        pd.testing.assert_frame_equal(read_table(tmp_path / "t.rds"), TABLE)
    for kind in ("Seurat", "SummarizedExperiment"):
        (tmp_path / "t.rds").write_bytes(r_file({"version": [5], "class": [kind]}))
        with pytest.raises(InputError, match=f"{kind} object.*saveRDS"):
            read_table(tmp_path / "t.rds")


@pytest.mark.parametrize("transform", [None, "log1p", "counts"])
def test_only_the_kept_columns_are_made_dense(rng, monkeypatch, transform):
    monkeypatch.setattr(sparse_tables, "BLOCK_ENTRIES", 2**14)
    matrix = sparse.random_array(
        (3000, 4000), density=0.01, rng=rng, data_sampler=lambda size: 1.0 + rng.poisson(2, size)
    ).tocsr()
    tracemalloc.start()
    table = read_table(matrix, transform=transform, top_variable=20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.2 * 8 * 3000 * 4000
    pd.testing.assert_frame_equal(table, read_table(matrix.toarray(), transform=transform, top_variable=20))


def test_real_files(shared):
    folder = shared / "data/native"
    first, *others = (read_table(folder / name) for name in ("10x_v3", "10x_v3/matrix.mtx.gz", "10x_v3.h5"))
    assert first.shape == (1107, 507) and np.count_nonzero(first) == 23_866 and "SOD1" in first
    assert all(first.equals(other) for other in others)
    scaled, raw = (read_table(folder / "10x_pbmc68k_reduced.h5ad", item=item) for item in (None, "raw"))
    assert scaled.shape == raw.shape == (700, 765) and scaled.min().min() < 0 == raw.min().min()
