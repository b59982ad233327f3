"""Tables that the field's programs write, known by their content. Another needs only an entry in `LAYOUTS`."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError, listing, warn
from forest_density.tables.options import ReadOptions


class Layout(NamedTuple):
    """A table with its variables in rows, whose header has all the `marks` (patterns, in any case).

    The first mark is the column that labels the rows. The samples are the columns that match the first of the `samples`
    patterns that any column matches; with none, all but the marks and the known annotations. Each of the `flags` is a
    pattern for a column, and one for the start of those of its cells that mark a row to leave out.
    """

    name: str
    marks: tuple[str, ...]
    samples: tuple[str, ...] = ()
    zero_is_missing: bool = False
    flags: tuple[tuple[str, str], ...] = ()


def _maxquant(*marks: str) -> Layout:
    return Layout(
        "MaxQuant",
        (*marks, r"(LFQ.intensity|Reporter.intensity|Intensity|iBAQ)[ ._].+"),
        (r"LFQ.intensity.+", r"Reporter.intensity.corrected.+", r"Intensity[ ._].+", r"iBAQ[ ._](?!peptides).+"),
        zero_is_missing=True,
        flags=(
            ("Reverse|(Potential.)?contaminant|Only.identified.by.site", r"\+|True|TRUE"),
            ("Protein.IDs|Majority.protein.IDs|Leading.razor.protein", "(REV|CON)__"),
        ),
    )


def _fragpipe(label: str) -> Layout:
    return Layout(
        "FragPipe",
        (label, "Protein", "Protein.ID", "Entry.Name", ".+.Intensity"),
        (".+.MaxLFQ.Intensity", ".+(?<!Unique)(?<!Total).Intensity"),
        zero_is_missing=True,
        flags=(("Protein", "(rev|contam)_"),),
    )


def _diann(*marks: str) -> Layout:
    """Its samples have the names of their files, so they are known only as the columns that are nothing else."""
    others = r"Protein\.(Group|Ids|Names)|Genes|First\.Protein\.Description|Proteotypic|Precursor\.(Charge|Id)"
    others += r"|N\.(Proteotypic\.)?Sequences|(Stripped|Modified)\.Sequence"
    return Layout("DIA-NN", marks, (f"(?!({others})$).+",), zero_is_missing=True)


# The first that fits is taken, so a program's finer tables stand before its coarser ones.
LAYOUTS = (
    Layout("featureCounts", ("Geneid", "Start", "End", "Length")),
    Layout("STAR counts of the GDC", ("gene_id", "unstranded", "stranded_first", "stranded_second"), ("unstranded",)),
    Layout("RSEM", ("transcript_id", "gene_id", "effective_length", "expected_count.*"), ("expected_count.*",)),
    Layout("RSEM", ("gene_id", "transcript_id.s."), ("expected_count.*",)),
    Layout("Salmon", ("Name", "EffectiveLength", "NumReads"), ("NumReads",)),
    Layout("kallisto", ("target_id", "eff_length", "est_counts"), ("est_counts",)),
    Layout("BIOM", ("#OTU.ID",)),
    _maxquant("Sequence", "Leading.razor.protein"),
    _maxquant("(Majority.)?Protein.IDs"),
    _fragpipe("Modified.Sequence"),
    _fragpipe("Peptide.Sequence"),
    _fragpipe("Protein"),
    _diann(r"Precursor\.Id", r"Protein\.Group"),
    _diann(r"Protein\.Group", r"Protein\.Names", "Genes"),
    _diann("Genes", r".+\.(raw|mzML|wiff|d|dia)"),
)
# Reports with a line for each peptide in each run: their marks, and the table to read instead.
LONG_REPORTS = {
    "DIA-NN": ((r"Protein\.Group|Precursor\.Id", r"Run|File\.Name"), "report.pg_matrix.tsv"),
    "MaxQuant": (("Raw.file", "Sequence", "Charge"), "proteinGroups.txt"),
    "FragPipe": (("Spectrum", "Peptide", "Hyperscore"), "combined_protein.tsv"),
    "Spectronaut": ((r"R\.FileName", r"(PG|EG|PEP)\..+"), "a pivot report"),
}
# Rows in which HTSeq, STAR and featureCounts count the reads that went to no gene.
SUMMARY_ROW = re.compile(
    r"(X?_{0,2}(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)|Unassigned_\w+)\b"
)
# Columns of numbers that describe a gene, and are no sample.
ANNOTATION = re.compile(
    r"(?i)(entrez|ncbi|hgnc|mgi|tax(on(omy)?)?)[ ._-]?(gene)?[ ._-]?(ids?)?|gene[ ._-]?ids?"
    r"|((gene|transcript|exon|exonic|effective|eff|sequence)[ ._-]?)?(length|width)"
    r"|((gene|tx)[ ._-]?)?(start|end|stop)([ ._-]?(pos|position|\(bp\)))?|chr|chrom|chromosome([ ._-]?name)?|strand"
    r"|((percent|percentage)[ ._-]?)?gc([ ._-]?content)?|base[ ._-]?mean|log2?[ ._-]?(fc|fold[ ._-]?change)|lfcse"
    r"|p[ ._-]?val(ue)?|p[ ._-]?adj|q[ ._-]?val(ue)?|fdr|n\.(proteotypic\.)?sequences"
)


def matching(pattern: str, names: Sequence[str]) -> list[str]:
    return list(filter(re.compile(pattern, re.IGNORECASE).fullmatch, names))


def with_layout(header: Sequence[str], options: ReadOptions) -> ReadOptions:
    """The options that the header's layout implies, if it is a known one. What the user has set stands, and with
    `orientation` set to samples in rows, a table is taken as it lies."""
    if options.orientation == "samples_in_rows":
        return options
    for program, (marks, instead) in LONG_REPORTS.items():
        if not options.columns and all(matching(mark, header) for mark in marks):
            raise InputError(
                f"it is a long report of {program}, with a line for each peptide in each run. Read {instead} instead, "
                "which has a column for each sample."
            )
    if not (layout := next((each for each in LAYOUTS if all(matching(mark, header) for mark in each.marks)), None)):
        return options
    label = matching(layout.marks[0], header)[0] if options.label_column is None else options.label_column
    samples = next(filter(None, (matching(pattern, header) for pattern in layout.samples)), ())
    if samples and not options.columns:
        which = f"are the {len(samples)} columns like" if len(samples) > 1 else "are in the column"
        extra = ", and 0 is missing" if layout.zero_is_missing else ""
        warn(f"Read as {layout.name} output: the samples {which} {samples[0]!r}{extra}.")
    columns = options.columns or samples
    return options.but(layout=layout, orientation="variables_in_rows", label_column=label, columns=columns)


def without_flagged_rows(cells: pd.DataFrame, label: int | None, layout: Layout | None) -> pd.DataFrame:
    flagged = np.zeros(len(cells), bool)
    for pattern, flag in layout.flags if layout else ():
        for _, column in cells[matching(pattern, cells.columns)].items():
            flagged |= column.map(str).str.match(flag).to_numpy(bool)
    if not flagged.any():
        return cells
    names = listing(cells.iloc[flagged, label or 0].map(str).str[:30], 4)
    warn(f"Left out {flagged.sum()} decoys, contaminants and proteins identified only by site: {names}.")
    return cells[~flagged]
