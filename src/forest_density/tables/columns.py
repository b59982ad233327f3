"""Which columns of a file hold its labels and its numbers. Whatever is left out is said once, by name."""

import fnmatch
import json
import re
import shlex
from collections.abc import Callable, Sequence

from forest_density.support.errors import InputError, listing, warn
from forest_density.tables.cells import is_text
from forest_density.tables.layouts import ANNOTATION
from forest_density.tables.options import ReadOptions

ID_NAME = re.compile(
    r"(?i)#|(sample|subject|patient|gene|probe|cell|row|entrez|case|obs)?[ ._-]?(id|ids|index|no|nr|number|names?)?"
)
BARCODE = re.compile(r"(.*[_:-])?[ACGT]{12,32}([._-].*)?")
_INDEX_NAME = re.compile(r"|Unnamed: 0|\.\.\.1|__index_level_0__")
_GENE_NAME = re.compile(r"(?i)(gene|hgnc)?[ ._-]?symbols?|genes|proteins?")


def choose_columns(
    header: list[str], cells: Callable[[int], Sequence[str]], options: ReadOptions
) -> tuple[int | None, list[int]]:
    """The position of the labels, if there are any, and those of the data. `cells(position)` is a column's start."""
    annotations = options.annotation_columns
    leading, named = (annotations, ()) if isinstance(annotations, int) else (0, annotations)
    label = 0 if options.label_column else None
    if isinstance(options.label_column, str):
        label = header.index(matching_names(header, options.label_column, "label_column")[0])
    elif options.label_column is None:  # labels stand first, or under a name such as "sample"
        places = (at for at, name in enumerate(header) if not at or (name and ID_NAME.fullmatch(name)))
        places = (at for at in places if header[at] not in (*options.drop, *options.names_beside))
        label = next((at for at in places if _holds_labels(header[at], [*map(str.strip, cells(at))], options)), None)

    unwanted = {name for pattern in named for name in matching_names(header, pattern, "annotation_columns")}
    unwanted |= {*options.drop, *(header[at] for at in options.kept_beside(header))}
    wanted = {name for pattern in options.columns or "*" for name in matching_names(header, pattern, "columns")}
    data = [
        at for at in range(leading, len(header)) if at != label and header[at] in wanted and header[at] not in unwanted
    ]
    if (
        options.is_transposed
        and not options.columns
        and (found := [at for at in data if ANNOTATION.fullmatch(header[at])])
    ):
        names = listing(repr(header[at]) for at in found)
        warn(f"Left out columns that describe the variables, and are no samples: {names}. See columns.")
        data = [at for at in data if at not in found]
    return label, data


def matching_names(header: Sequence[str], pattern: str, setting: str) -> list[str]:
    """A name, or else a pattern in which * and ? stand for any text and any one character."""
    found = [pattern] if pattern in header else fnmatch.filter(header, pattern.replace("[", "[[]"))
    if not found:
        raise InputError(f"{setting} names {pattern!r}, which matches no column. The columns are {listing(header)}.")
    return found


def _holds_labels(name: str, cells: list[str], options: ReadOptions) -> bool:
    if _INDEX_NAME.fullmatch(name):
        return True
    are_whole, is_id = all(map(str.isdecimal, cells)), ID_NAME.fullmatch(name)
    are_words = 2 * sum(is_text(cell, options.missing) for cell in cells) > len(cells)
    if (are_words or (are_whole and is_id)) and (options.is_transposed or len(set(cells)) == len(cells)):
        if are_whole:
            warn(f"Column {name!r} was taken as the row labels. Set label_column to false if it is a variable.")
        elif not is_id and not (options.is_transposed and _GENE_NAME.fullmatch(name)):
            warn(f"Column {name!r} holds text, so it was taken as the row labels. Set label_column to confirm.")
        return True
    return False


def without_text(header: Sequence[str], data: list[int], text: list[int], options: ReadOptions) -> list[int]:
    """`text` are the columns that hold it. Beside genes in rows, they are a sign of numeric annotations too."""
    names, data = [header[at] for at in text], sorted(set(data) - set(text))
    if text and options.is_transposed and not options.layout:
        given = options.annotation_columns
        wanted = [*(header[:given] if isinstance(given, int) else given), *names]
        raise InputError(
            f"column {listing(map(repr, names), 30)} holds text, and so is no sample. Set annotation_columns: "
            f"{json.dumps(wanted, ensure_ascii=False)} (as a flag, --annotation-columns {shlex.join(wanted)}), "
            "and add any column of numbers that is no sample either."
        )
    return data
