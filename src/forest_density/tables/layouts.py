"""Tables that the field's programs write, known by their content. Another needs only an entry in `LAYOUTS`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from forest_density.support.errors import warn
from forest_density.tables.options import ReadOptions


class Layout(NamedTuple):
    """A table with its variables in rows, whose header has all the `marks` (patterns, in any case).

    The first mark is the column that labels the rows. The samples are the columns that match the first of the `samples`
    patterns that any column matches; with none, all but the marks and the known annotations.
    """

    name: str
    marks: tuple[str, ...]
    samples: tuple[str, ...] = ()
    zero_is_missing: bool = False
    flags: tuple[str, ...] = ()  # columns in which a "+" marks a row to leave out
    flagged_labels: str = "(?!)"  # and labels that do


LAYOUTS = (
    Layout("featureCounts", ("Geneid", "Chr", "Start", "End", "Strand", "Length")),
    Layout("featureCounts", ("Geneid", "Start", "End", "Length")),
    Layout("STAR counts of the GDC", ("gene_id", "unstranded", "stranded_first", "stranded_second"), ("unstranded",)),
    Layout("RSEM", ("gene_id", r"transcript_id\(s\)"), ("expected_count.*",)),
    Layout(
        "MaxQuant",
        (r"(Majority.)?Protein.IDs", r"(LFQ.intensity|Reporter.intensity|Intensity|iBAQ)[ ._].+"),
        (r"LFQ.intensity.+", r"Reporter.intensity.corrected.+", r"Intensity[ ._].+", r"iBAQ[ ._](?!peptides).+"),
        zero_is_missing=True,
        flags=("Reverse", "Potential.contaminant", "Contaminant", "Only.identified.by.site"),
        flagged_labels="(REV|CON)__",
    ),
    Layout(
        "FragPipe",
        ("Protein", "Protein.ID", "Entry.Name", ".+.Intensity"),
        (".+.MaxLFQ.Intensity", ".+(?<!Unique)(?<!Total).Intensity"),
        zero_is_missing=True,
        flagged_labels="(rev|contam)_",
    ),
    Layout("DIA-NN", (r"Protein\.Group", r"Protein\.Names", "Genes"), zero_is_missing=True),
)
# Rows in which HTSeq, STAR and featureCounts count the reads that went to no gene.
SUMMARY_ROW = re.compile(
    r"X?_{0,2}(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)|Unassigned_\w+"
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
    return [name for name in names if re.fullmatch(pattern, name, re.IGNORECASE)]


def recognise(header: Sequence[str], options: ReadOptions) -> tuple[Layout | None, ReadOptions]:
    """The layout, if any, and the options that it implies. What the user has set stands."""
    layout = next((item for item in LAYOUTS if all(matching(mark, header) for mark in item.marks)), None)
    if layout is None or options.orientation == "samples_in_rows":
        return None, options
    label = matching(layout.marks[0], header)[0]
    options = replace(
        options,
        orientation="variables_in_rows",
        label_column=label if options.label_column is None else options.label_column,
    )
    samples = next(filter(None, (matching(pattern, header) for pattern in layout.samples)), None)
    if samples and len(samples) < len(header) and not options.columns and not options.annotation_columns:
        options = replace(options, columns=samples)
        extra = ", and 0 is missing" if layout.zero_is_missing else ""
        warn(f"Read as {layout.name} output: the samples are the {len(samples)} columns like {samples[0]!r}{extra}.")
    return layout, options
