import gzip
import sys

import numpy as np
import pandas as pd
import pytest

from forest_density import read_table
from forest_density.support import limits
from forest_density.support.errors import DataWarning, InputError

CLEAN = "Größe,b,c\n1.5,2,-3e2\n4,1234.25,6\n7,8,0.125\n"
EXPECTED = pd.DataFrame({"Größe": [1.5, 4, 7], "b": [2, 1234.25, 8], "c": [-300, 6, 0.125]})


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="t.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / name, **options)

    return write_and_read


def with_labels(head, labels):
    return "".join(f"{label}{line}\n" for label, line in zip([head, *labels], CLEAN.splitlines(), strict=True))


def assert_expected(table):
    pd.testing.assert_frame_equal(table.reset_index(drop=True), EXPECTED)


SAVED_AS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", "   ").replace("\n", " \n"),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped": CLEAN.replace("1234.25", '"1,234.25"'),
    "grouped by dots": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "Excel's sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Results, March\n\n" + CLEAN,
    "padded title": "Results,,\n,,\n" + CLEAN,
    "comments": "# made by x, y, z\n# v2\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": CLEAN.replace("\n", ",\n").replace("c,", "c"),
    "pandas' index": with_labels(",", ["0,", "1,", "2,"]),
    "pandas' index, twice": with_labels("Unnamed: 0,", ["0,", "1,", "2,"]),
    "named labels": with_labels("sample,", ["s 1,", "s 2,", "s 3,"]),
    "labels last": "Größe,b,c,Sample\n1.5,2,-3e2,x\n4,1234.25,6,y\n7,8,0.125,z\n",
    "numbered labels": with_labels("ID,", ["11,", "25,", "13,"]),
    "R's short header": with_labels("", ['"1",', '"2",', '"3",']).replace(",", " "),
}


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.filterwarnings("ignore:.*was taken as the row labels", "ignore:The file is not UTF-8")
def test_files_as_people_save_them(read, form):
    assert_expected(read(SAVED_AS[form]))


@pytest.mark.parametrize(
    ("content", "message", "setting"),
    [
        ("a,group,b\n1,x,2\n3,7,4\n", "line 2, column 'group' holds 'x'.*drop", {"drop": ["group"]}),
        ("a;b\n1,234;2,500\n3,100;4,000\n", "'1,234' could have decimals or thousands.*decimal", {"decimal": ","}),
        ("1.5,2.5\n3.5,4.5\n5.5,6\n", "line 1 holds numbers.*header", {"header": False}),
        ("A,B,A\n1,2,3\n4,5,6\n", r"'A' \(positions 1, 3\).*duplicates", {"duplicates": "mean"}),
        ("a,b\n1,2\n3,n.d.\n", "line 3, column 'b' holds 'n.d.'.*missing", {"missing": ["n.d."]}),
        ("a,b\n1,2\n3,inf\n", "Row 2, column 'b' is infinite.*missing", {"missing": ["inf"]}),
        ("id,a,b\nx,1,2\ny,3,4\nTotal,4,6\n", "'Total', sums up.*drop", {"drop": ["Total"]}),
        ("a,,c\n1,2,3\n4,5,6\n", "position 2 has no name", {"drop": [""]}),
        (CLEAN.encode("utf-16-le"), "UTF-16 without a byte-order mark.*encoding", {"encoding": "utf-16-le"}),
        ("a\n1,5\n2,25\n", "decimal marks.*sep", {"sep": ";"}),
    ],
)
def test_doubt_is_refused_and_the_named_setting_helps(read, content, message, setting):
    with pytest.raises(InputError, match=rf"t\.csv: .*{message}"):
        read(content)
    assert len(read(content, **setting)) >= 2


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "holds no table"),
        ("a,b\n", {}, "no rows"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", {}, "line 3 has 2 fields"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", {}, "line 4 has 2 fields"),
        ("a,b\n1,2\n1,2,3\n6,7\n8,9\n", {}, "line 3 has 3 fields"),
        ("a,b\nlost,2\n1,2\n3,4\n5,6\n", {}, "line 2, column 'a' holds 'lost'"),
        (CLEAN.encode("cp1252"), {"encoding": "utf-8"}, "it is not utf-8.*encoding"),
        ("a,b\n1,2\n1_000,4\n5,6\n", {}, "'1_000'"),
        ("a;b\n1,5;2,5\n3,5;4.5\n", {}, "'4.5'.*decimal"),
        ("a,b\n1,2\n3,0\n", {"transform": "log"}, "Row 2, column 'b' is 0 or less.*log1p"),
        (CLEAN, {"drop": ["z"]}, "drop names 'z'"),
        (CLEAN, {"label_column": "z"}, "label_column names 'z'"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], {}, "cannot be read"),
        (b"\xd0\xcf\x11\xe0" + bytes(3) + b"x" * 50, {}, "not text"),
    ],
)
def test_faults_are_named(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("Body mass (g)\n1.5\n2.5\n3\n", ["Body mass (g)"]),
        ("id,A|1,B|2\nsp|P1|X,7.9,6.6\nsp|P2|Y,0.6,1.5\nsp|P3|Z,4.7,0.8\n", ["A|1", "B|2"]),
        ("# made by x, v1; ok\nid\tcount\nk__B;p__F;g0\t3\nk__B;p__F;g1\t4\nk__B;p__A;g2\t1\n", ["count"]),
    ],
)
def test_marks_within_names_are_no_separators(read, content, names):
    table = read(content)
    assert list(table) == names and len(table) == 3


def test_the_header_setting_is_no_line_number(read):
    with pytest.raises(InputError, match=r"header: .*whether the first line holds names"):
        read(CLEAN, header=0)


@pytest.mark.filterwarnings("ignore:These look like gene names")
def test_missing_values_and_odd_names(read):
    table = read("NA,1-Mar,'=SUM(A1),007\n1,,NA,4\n#N/A,2,3,nan\n")
    assert list(table) == ["NA", "1-Mar", "=SUM(A1)", "007"]
    assert table.isna().to_numpy().tolist() == [[False, True, True, False], [True, False, False, True]]


def test_a_guessed_label_column_is_announced(read):
    with pytest.warns(DataWarning, match="'day' holds text.*label_column"):
        assert_expected(read(with_labels("day,", ["2020-01-01,", "2020-01-02,", "2020-01-03,"])))


def test_variables_in_rows_and_merging(read):
    text = "gene,note,s1,s2\nA,x,1,2\nB,y,3,4\nA,z,5,6\n"
    options = {"orientation": "variables_in_rows", "annotation_columns": 2}
    assert read(text, duplicates="mean", **options).to_dict() == {"A": {"s1": 3, "s2": 4}, "B": {"s1": 3, "s2": 4}}
    assert read(text, duplicates="first", drop=["B", "s2"], **options).to_dict() == {"A": {"s1": 1}}


def test_transforms(read):
    text, values = "a,b,c\n1,10,5\n2,1000,5\n8,100,5\n", np.array([[1, 10, 5], [2, 1000, 5], [8, 100, 5]])
    np.testing.assert_allclose(read(text, transform="log1p"), np.log1p(values))
    np.testing.assert_allclose(read(text, transform="log_returns"), np.log(values[1:] / values[:-1]))
    table = read(text, transform="log", top_variable=1, standardize=True)
    np.testing.assert_allclose(table[["b"]], [[-1], [1], [0]], atol=1e-12)
    assert table.shape == (3, 1) and not read(text, standardize=True)["c"].any()


GEO = (
    '!Series_title\t"x"\n!series_matrix_table_begin\n"ID_REF"\t"s1"\t"s2"\n'
    '"1"\t1.5\t2\n"2"\t3\tnull\n!series_matrix_table_end\n'
)
GCT_2 = "#1.2\n2\t2\nName\tDescription\ts1\ts2\n1\tna\t1.5\t2\n2\tsome gene\t3\t\n"
GCT_3 = "#1.3\n2\t2\t1\t1\nid\tnote\ts1\ts2\ndose\tna\t10\t20\n1\t7\t1.5\t2\n2\t8\t3\tNaN\n"


@pytest.mark.parametrize("text", [GEO, GCT_2, GCT_3])
def test_geo_and_gct_orient_themselves_and_notice_a_cut(read, text):
    pd.testing.assert_frame_equal(read(text), pd.DataFrame({"1": [1.5, 2], "2": [3, np.nan]}, ["s1", "s2"]))
    with pytest.raises(InputError, match="Download it again"):
        read("".join(text.splitlines(keepends=True)[:-1]))


@pytest.mark.filterwarnings("ignore::Warning:anndata")
@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "rda", "rds", "h5ad", "npy", "npz"])
def test_binary_formats(tmp_path, suffix):
    import anndata
    import rdata
    from scipy.sparse import csr_matrix

    path = tmp_path / f"t.{suffix}"
    labelled = EXPECTED.set_axis(pd.Index(["r1", "r2", "r3"], dtype=object)).set_axis(
        EXPECTED.columns.astype(object), axis=1
    )
    {
        "xlsx": lambda: labelled.to_excel(path, startrow=2, startcol=1),
        "parquet": lambda: labelled.to_parquet(path),
        "rda": lambda: rdata.write_rda(path, {"table": labelled, "note": "x"}),
        "rds": lambda: rdata.write_rds(path, labelled),
        "h5ad": lambda: anndata.AnnData(csr_matrix(labelled), labelled[[]], labelled.T[[]]).write_h5ad(path),
        "npy": lambda: np.save(path, labelled.to_numpy()),
        "npz": lambda: np.savez(path, labelled.to_numpy()),
    }[suffix]()
    table = read_table(path)
    if suffix.startswith("np"):
        table = table.set_axis(EXPECTED.columns, axis=1)
    else:
        assert list(table.index) == ["r1", "r2", "r3"]
    assert_expected(table)
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(InputError, match=f"t.{suffix}"):
        read_table(path)


def test_workbooks_with_several_sheets_or_bare_formulas(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        EXPECTED.to_excel(book, sheet_name="one", index=False)
        EXPECTED.assign(b="=1+1").to_excel(book, sheet_name="two", index=False)
    with pytest.warns(DataWarning, match="sheet 'one'.*item"):
        assert_expected(read_table(tmp_path / "t.xlsx"))
    with pytest.raises(InputError, match="row 2 has a formula"):
        read_table(tmp_path / "t.xlsx", item="two")


def test_a_missing_reader_names_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(InputError, match=r"forest-density\[r\]"):
        read(b"x", "t.rda")


@pytest.mark.parametrize(("limit", "value"), [("MAX_ROWS", 2), ("MAX_COLUMNS", 2), ("MAX_UNPACKED_BYTES", 5000)])
def test_limits(read, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match="the limit"):
        read(gzip.compress((CLEAN + " " * 10_000).encode()))


@pytest.mark.parametrize(
    ("name", "options", "shape"),
    [
        ("GSE19161_series_matrix.txt.gz", {}, (61, 658)),
        ("Leukemia_hgu95av2.trim.gct", {}, (48, 9020)),
        ("test_p100.gct", {}, (96, 96)),
        ("SRP029880.raw_counts.tsv", {"orientation": "variables_in_rows", "drop": ["width"]}, (10, 19719)),
    ],
)
@pytest.mark.filterwarnings("ignore:Read as samples")
def test_real_files_have_their_shapes(shared, name, options, shape):
    assert read_table(shared / "data/native" / name, **options).shape == shape


def test_originals_equal_their_clean_copies(shared):
    options = {"orientation": "variables_in_rows", "label_column": "Genename", "annotation_columns": 6}
    for original, clean in (
        (
            read_table(shared / "data/native/gb-2004-5-11-r92-s1_removedrows.txt", **options),
            "arabidopsis_isoprenoid.csv",
        ),
        (read_table(shared / "data/native/SangerData2.rda"), "hapmap_stranger.csv.gz"),
    ):
        pd.testing.assert_frame_equal(original.reset_index(drop=True), pd.read_csv(shared / "data" / clean))
