"""The files of other programs, and ordinary tables with something in them that is no data."""

import bz2
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
from as_a_user import command

from forest_density import ForestDensity, mutual_information, read_table
from forest_density.support.errors import DataWarning, InputError

_RNG = np.random.default_rng(0)
COUNTS = pd.DataFrame(
    _RNG.poisson(np.geomspace(5, 900, 30)[:, None], (30, 6)), [f"g{at}" for at in range(30)]
).add_prefix("s")
IN_ROWS = {"orientation": "variables_in_rows"}


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="t.txt", **options):
        content = content.to_csv(sep="\t") if isinstance(content, pd.DataFrame) else content
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / name, **options)

    return write_and_read


def assert_counts(table):
    np.testing.assert_array_equal(table, COUNTS.T)
    assert list(table) == list(COUNTS.index)


@pytest.mark.parametrize("dropped", [[], ["Chr", "Strand"]])
def test_featurecounts(read, dropped):
    notes = pd.DataFrame({"Chr": "1;1", "Start": "5;90", "End": 700, "Strand": "+;+", "Length": 88}, COUNTS.index)
    text = "# Program:featureCounts v2\n" + notes.join(COUNTS).rename_axis("Geneid").to_csv(sep="\t")
    with pytest.warns(DataWarning, match="'Start', 'End'.*'Length'"):
        assert_counts(read(text, drop=dropped))


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize(
    "rows", [["__no_feature", "__ambiguous"], ["no_feature", "not_aligned"], ["N_unmapped", "N_noFeature"]]
)
def test_summary_rows_of_htseq_and_star(read, rows, header):
    summary = pd.DataFrame(_RNG.integers(10**5, 10**6, (2, 6)), rows, COUNTS.columns)
    whole = pd.concat([summary, COUNTS] if rows[0].startswith("N") else [COUNTS, summary])
    with pytest.warns(DataWarning, match=f"no gene: {rows[0]}"):
        assert_counts(read(whole.to_csv(sep="\t", header=header)))


@pytest.mark.filterwarnings("ignore:Left out the counts of reads", "ignore:Read as STAR")
def test_stars_own_file_is_one_sample(read):
    text = "N_unmapped\t7\t7\t7\nN_multimapping\t3\t3\t3\nN_noFeature\t9\t99\t12\n"
    text += "N_ambiguous\t4\t1\t2\nA\t50\t1\t49\nB\t41\t0\t41\n"
    assert read(text).to_dict("records") == [{"A": 49, "B": 41}]


@pytest.mark.parametrize("name", ["EntrezID", "entrez_gene_id", "width", "Gene length", "log2FoldChange"])
def test_known_annotations_are_no_samples(read, name):
    with pytest.warns(DataWarning, match=name):
        assert_counts(read(COUNTS.assign(**{name: np.arange(30) + 1000}).rename_axis("Symbol"), **IN_ROWS))


@pytest.mark.parametrize(
    ("name", "values"), [("s7", _RNG.integers(5, 900, 30)), ("s8", COUNTS["s0"] * 10**4), ("score", COUNTS["s0"])]
)
def test_an_odd_sample_is_named(read, name, values, recwarn):
    read(COUNTS, **IN_ROWS)
    assert not recwarn
    with pytest.warns(DataWarning, match=f"unlike the others.*'{name}'"):
        read(table := COUNTS.assign(**{name: values}), **IN_ROWS)
    assert_counts(read(table, columns=["s0", "s1", "s2", "s3", "s4", "s5"], **IN_ROWS))


@pytest.mark.filterwarnings("ignore:Left out .* decoys")
def test_maxquant(read):
    table = pd.concat([COUNTS.add_prefix("Intensity "), 2 * COUNTS.add_prefix("LFQ intensity ")], axis=1).rename_axis(
        "Protein IDs"
    )
    table = table.assign(Score=1.5, Reverse=["+"] + [""] * 29, **{"Gene names": "x"}).rename({"g1": "CON__P1"})
    table.loc["g5", "LFQ intensity s2"] = 0
    with pytest.warns(DataWarning) as notes:
        found = read(table)
    assert "MaxQuant" in str(notes[0].message) and "2 decoys" in str(notes[1].message)
    np.testing.assert_array_equal(found, table.filter(like="LFQ")[2:].replace(0, np.nan).T)
    np.testing.assert_array_equal(read(table, columns="Intensity *"), COUNTS[2:].T)
    with pytest.raises(InputError, match="matches no column"):
        read(table, columns="iBAQ *")


def proteomics(kind):
    """A program's table, whose last row is a contaminant, and the column that names its variables."""
    names = pd.Series(COUNTS.index, COUNTS.index)
    if kind == "MaxQuant":
        notes = {"Protein IDs": names, "Gene": "G" + names, "Score": 1.5, "Potential contaminant": [None] * 29 + ["+"]}
        return pd.DataFrame(notes).join([COUNTS.add_prefix("LFQ intensity "), 2 * COUNTS.add_prefix("iBAQ ")])
    notes = {"Protein": [*names[:29], "contam_sp|P1"], "Protein ID": "P", "Entry Name": "E", "Gene": "G" + names}
    if kind == "FragPipe's peptides":
        notes = {"Peptide Sequence": names, "Start": 7, **notes, "Protein": ["sp|P2"] * 29 + ["contam_sp|P1"]}
    return pd.DataFrame(notes).join([COUNTS.add_suffix(" Intensity"), 2 * COUNTS.add_suffix(" Spectral Count")])


def text_as_objects(column):
    """rdata cannot write the text columns of pandas 3."""
    return column.astype(object) if column.dtype.kind == "O" else column


@pytest.mark.parametrize("name", ["t.txt", "t.parquet", "t.xlsx", "t.rds"])
@pytest.mark.parametrize("kind", ["MaxQuant", "FragPipe", "FragPipe's peptides"])
@pytest.mark.filterwarnings("ignore:Left out .* decoys", "ignore:Read as .* output")
def test_a_layout_holds_whatever_is_set_and_in_any_container(tmp_path, kind, name):
    table, path = proteomics(kind).reset_index(drop=True), tmp_path / name
    table.iloc[3, -8] = 0
    {
        "t.txt": lambda: table.to_csv(path, sep="\t", index=False),
        "t.parquet": lambda: table.to_parquet(path),
        "t.xlsx": lambda: table.to_excel(path, index=False),
        "t.rds": lambda: rdata.write_rds(path, table.fillna("").apply(text_as_objects)),
    }[name]()
    for options in ({}, {"label_column": "Gene"}, {"annotation_columns": ["Gene"]}, {"annotation_columns": 2}):
        found = read_table(path, **options)
        np.testing.assert_array_equal(found, table.iloc[:29, -12:-6].replace(0, np.nan).T)
        assert found.columns[1] == ("Gg1" if "label_column" in options else "g1")


@pytest.mark.filterwarnings("ignore:Read as DIA-NN")
def test_dianns_matrices_and_its_long_report(read):
    names = {"Protein.Group": COUNTS.index, "Protein.Names": "n", "Genes": "x", "First.Protein.Description": None}
    matrix = pd.DataFrame(names, COUNTS.index).assign(**{"N.Sequences": 3}).join(COUNTS)
    assert_counts(read(matrix.to_csv(sep="\t", index=False)))
    precursors = matrix.assign(
        **{"Protein.Group": "P", "Proteotypic": 1, "Precursor.Charge": 2, "Precursor.Id": COUNTS.index}
    )
    assert_counts(read(precursors.to_csv(sep="\t", index=False)))
    genes = COUNTS.add_suffix(".raw").assign(**{"N.Sequences": 3}).rename_axis("Genes")
    assert_counts(read(genes))
    report = pd.DataFrame(names).assign(Run="a", RT=1.5, PEP=0.01)
    for content, name in (
        (report.to_csv(sep="\t", index=False), "report.tsv"),
        (report.to_parquet(), "report.parquet"),
    ):
        with pytest.raises(InputError, match=r"long report of DIA-NN.*report\.pg_matrix\.tsv"):
            read(content, name)


@pytest.mark.filterwarnings("ignore:Read as .* output")
def test_maxquants_peptides(read):
    notes = {"Sequence": COUNTS.index, "Length": 9, "Leading razor protein": "P", "Intensity": 5}
    assert_counts(read(pd.DataFrame(notes, COUNTS.index).join(COUNTS.add_prefix("Intensity ")).to_csv(index=False)))


def test_text_columns_beside_genes_get_one_message_to_paste(read):
    table = COUNTS.assign(kind="coding", **{"long name": "a gene"})
    with pytest.raises(InputError, match=r"""annotation_columns: \["kind", "long name"\].*kind 'long name'"""):
        read(table, **IN_ROWS)
    assert_counts(read(table, annotation_columns=["kind", "long name"], **IN_ROWS))


def test_text_columns_beside_samples_are_kept(read):
    table = read("kind,a,day,b\nx,1,2020-01-31,2\nx,3,,4\nNA,5,2020-02-01,6\n")
    assert list(table) == ["kind", "a", "day", "b"] and table.isna().sum().tolist() == [1, 0, 1, 0]


@pytest.mark.parametrize("units", ["cm,kg,m/s", "[cm],,%", "cm,1,kg"])
def test_a_row_of_units_is_passed_over(read, units):
    with pytest.warns(DataWarning, match="Line 2 holds units"):
        assert read(f"a,b,c\n{units}\n1,2,3\n4,5,6\n7,8,9.5\n").to_numpy().tolist() == [
            [1, 2, 3],
            [4, 5, 6],
            [7, 8, 9.5],
        ]


@pytest.mark.parametrize(
    ("page", "name"), [("cp1252", "Größe"), ("cp1251", "Рост"), ("shift_jis", "表示"), ("mac_roman", "Âge")]
)
def test_legacy_code_pages(read, page, name):
    content = f"{name};b\n1,5;2\n3,25;4\n".encode(page)
    with pytest.warns(DataWarning, match="names are a guess.*encoding"):
        assert read(content).to_numpy().tolist() == [[1.5, 2], [3.25, 4]]
    assert list(read(content, encoding=page)) == [name, "b"]


def test_the_read_line_names_a_legacy_code_page(chain, tmp_path):
    chain.add_prefix("Größe ").to_csv(tmp_path / "in.csv", index=False, encoding="cp1252")
    assert "0 missing values; encoding cp1252." in command("fit", tmp_path / "in.csv", "--out", tmp_path / "out").text


def test_names_that_became_dates(read):
    with pytest.warns(DataWarning, match="'1-Mar', '2024-09-02 00:00:00', '45352'"):
        read(COUNTS.rename({"g1": "1-Mar", "g2": "2024-09-02 00:00:00", "g3": "45352"}), **IN_ROWS)


def test_a_workbook_with_a_cover_a_hidden_sheet_and_failed_formulas(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me", "version", 2])
    for title in ("old", "data"):
        sheet = book.create_sheet(title)
        for row in (["a", "b", "c"], [1, "#DIV/0!", 3], [4, 5, "=X"], [7, 8, len(title)]):
            sheet.append(row)
    book["old"].sheet_state = "hidden"
    book.save(tmp_path / "plain.xlsx")
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as calculated:
        for name in plain.namelist():  # as Excel stores a result of ""
            calculated.writestr(name, plain.read(name).replace(b'<c r="C3">', b'<c r="C3" t="str">'))
    with pytest.warns(DataWarning) as notes:
        table = read_table(tmp_path / "t.xlsx")
    np.testing.assert_array_equal(table, [[1, np.nan, 3], [4, 5, np.nan], [7, 8, 4]])
    assert "sheet 'data'" in str(notes[0].message) and "1 cells with errors" in str(notes[1].message)


@pytest.mark.parametrize("index", [pd.Index(["x", "y", "z"], name="person"), pd.RangeIndex(5, 8, name="visit")])
def test_a_named_parquet_index_is_the_row_labels(tmp_path, index):
    pd.DataFrame({"a": [1.5, 2, 3], "kind": list("uvw")}, index).to_parquet(tmp_path / "t.parquet")
    table = read_table(tmp_path / "t.parquet")
    assert (table.index.name, list(table.index), list(table)) == (
        index.name,
        [str(label) for label in index],
        ["a", "kind"],
    )


def test_bzip2_open_quotes_and_geo_without_a_table(read):
    assert read(bz2.compress(b"a,b\n1,2\n3,4\n", 1)).shape == (2, 2)
    assert read('#1.2\n2\t2\nName\tDescription\ts1\ts2\nA\t"5 prime\t1\t2\nB\tx\t3\t4\n').to_numpy().tolist() == [
        [1, 3],
        [2, 4],
    ]
    with pytest.raises(InputError, match="supplementary files"):
        read('!Series_title\t"x"\n!series_matrix_table_begin\n"ID_REF"\t"GSM1"\n!series_matrix_table_end\n')


def test_masked_cells_are_missing(chain, rng):
    mask = rng.random(chain.shape) < 0.1
    masked, holed = np.ma.array(np.where(mask, -999, chain), mask=mask), np.where(mask, np.nan, chain)
    np.testing.assert_array_equal(ForestDensity().fit(masked).impute(masked), ForestDensity().fit(holed).impute(holed))
    np.testing.assert_array_equal(mutual_information(masked), mutual_information(holed))


@pytest.mark.parametrize("density", ["copula", "kde"])
def test_an_empty_column_is_an_isolated_node(chain, density):
    with pytest.warns(DataWarning, match="No value at all.*'e'"):
        model = ForestDensity(density).fit(table := chain.assign(e=np.nan))
    assert model.to_networkx().degree["e"] == 0 and model.sample(2)["e"].isna().all()
    assert model.score(table) == model.score(chain) > -8


@pytest.mark.parametrize(
    ("name", "options", "shape"),
    [
        ("data/native/featureCounts.txt", {}, (6, 1378)),
        ("data/native/SRP029880.raw_counts.tsv", IN_ROWS, (10, 19719)),
        ("data/native/proteinGroups.txt", {}, (9, None)),
        ("data/native/fragpipe_protpipe_combined_peptide.tsv", {}, (8, 9895)),
        ("data/native/diann_protpipe_report.pg_matrix.tsv", {}, (12, None)),
        ("data/penguins.csv", {}, (344, 8)),
        ("cases/featurecounts.txt", {}, (12, 20)),
        ("cases/htseq_counts.tsv", {}, (12, 20)),
        ("cases/protein_groups.txt", {}, (12, None)),
        ("cases/symbol_and_entrez.tsv", IN_ROWS, (12, 20)),
        ("cases/units_under_header.csv", {}, (None, 4)),
    ],
)
@pytest.mark.filterwarnings(
    "ignore:.*holds units",
    "ignore:Left out .* decoys",
    "ignore:Left out columns that describe",
    "ignore:Read as .* output",
)
@pytest.mark.filterwarnings("ignore:Left out the counts of reads")
@pytest.mark.filterwarnings("ignore:.*was taken as the row labels")
def test_real_files(shared, name, options, shape):
    table = read_table(shared / name, **options)
    assert all(wanted in (None, found) for wanted, found in zip(shape, table.shape, strict=True))
    assert not table.columns.str.match("REV__|CON__").any()
