"""A folder as one table: that of its Matrix Market file, of its only table, or of its files of one sample each."""

import fnmatch
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError, listing, warn, withheld_warnings
from forest_density.tables.arrange import one_strand
from forest_density.tables.cells import is_text
from forest_density.tables.formats.grid import RawTable, clean_name
from forest_density.tables.formats.unpack import open_unpacked, shared_start, starts_as_text
from forest_density.tables.options import ReadOptions

DEEPEST = 3  # as in filtered_gene_bc_matrices/hg19/matrix.mtx
_NO_TABLES = (".json", ".log", ".out", ".summary", ".md", ".html", ".xml", ".yaml", ".graphml")
_SURVEYED_BYTES, _SURVEYED_LINES = 2**20, 8


def _files(folder: Path) -> dict[str, Path]:
    """By their names within the folder, without the hidden ones and those that macOS adds to an archive."""
    paths = (path for depth in range(DEEPEST) for path in sorted(folder.glob("*/" * depth + "*")) if path.is_file())
    named = {path.relative_to(folder).as_posix(): path for path in paths}
    return {name: path for name, path in named.items() if not re.search(r"(^|/)(\.|__MACOSX)", name)}


def _kind(path: Path) -> tuple[str, int] | None:
    """The ending of a text table and how many fields it has; None for a file that is no such table."""
    ending = Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())).suffix
    with open_unpacked(path) as stream:
        start = stream.read(_SURVEYED_BYTES)
    lines = list(islice((line for line in start.splitlines() if line.strip() and line[:1] != b"#"), _SURVEYED_LINES))
    if ending in _NO_TABLES or len(lines) < 2 or not starts_as_text(path):
        return None
    fields = re.split(next((sep for sep in (b"\t", b";", b",") if sep in lines[-1]), b" +"), lines[-1])
    return (
        (ending, len(fields)) if any(re.fullmatch(rb'"?-?[\d.,]+(e.+)?"?\s*', field) for field in fields[1:]) else None
    )


def tables_in(folder: Path, item: str | None, binary_endings: tuple[str, ...]) -> tuple[list[Path], bool]:
    """The files that make the folder's table, and whether `item` chose them, as a name or a pattern."""
    files = _files(folder)
    chosen = {
        name: path
        for name, path in files.items()
        if item is not None and (item in (name, path.name) or fnmatch.fnmatch(f"/{name}", f"*/{item}"))
    }
    files = chosen or files
    if matrices := [name for name in files if re.search(r"\.mtx(\.\w+)?$", name.lower())]:
        rivals = [[name] for name in matrices if name.count("/") == matrices[0].count("/")]
    elif len(files) == 1:
        rivals = [list(files)]
    else:
        kinds: dict[object, list[str]] = {}
        for name, path in files.items():
            if kind := name if name.lower().endswith(binary_endings) else _kind(path):
                kinds.setdefault(kind, []).append(name)
        rivals = [names for names in kinds.values() if len(names) == max(map(len, kinds.values()))]
        if len(rivals) == 1 and (others := [name for names in kinds.values() if names != rivals[0] for name in names]):
            warn(f"Left out files that are unlike the folder's others: {listing(others)}. See item.")
    if len(rivals) != 1:
        held = f"holds {listing(names[0] for names in rivals)}" if rivals else "has no matrix.mtx and no table"
        raise InputError(
            f"it {held}. Name the file that you want, or set item to a pattern, such as '*.genes.results'."
        )
    return [files[name] for name in rivals[0]], bool(chosen)


def _sample_names(files: Sequence[Path], folder: Path) -> list[str]:
    """The names of their folders if each has its own; or else their own, without the ending that they share."""
    names = [file.relative_to(folder).as_posix() for file in files]
    if len({file.parent for file in files}) == len(files):
        names = [f"{name.rpartition('/')[0]}/" for name in names]
    start, end = (shared_start([name[::way] for name in names])[::way] for way in (1, -1))
    first, ending = start.rfind("/") + 1, re.sub(r"^[^./_-]*", "", end)
    return [clean_name(name[first : len(name) - len(ending)] or name) for name in names]


def join_samples(
    files: Sequence[Path], folder: Path, read: Callable[[Path, ReadOptions], RawTable], options: ReadOptions
) -> RawTable:
    if options.orientation == "samples_in_rows":
        raise InputError("the files of a folder have one sample each, with the genes in rows. Leave orientation out.")
    options, genes = replace(options, orientation="variables_in_rows", drop=()), pd.Index([])
    columns: list[np.ndarray] = []
    way_out = "Name one file, or set item to a pattern for the files of one sample each, such as '*.genes.results'."
    with withheld_warnings() as notes:
        for file in files:
            name = file.relative_to(folder).as_posix()
            try:
                raw = one_strand(read(file, options), options)
            except InputError as error:
                raise InputError(f"{name}: {error} {way_out}") from None
            if raw.labels is None or raw.values.shape[1] != 1:
                raise InputError(f"it holds {len(files)} tables, and {name} is not one sample. {way_out}")
            if options.header is None and not is_text(title := raw.header[raw.positions[0] - 1]) and title:
                raise InputError(
                    f"{name} starts with the number {title}. Set header to false, or to true if that is a name."
                )
            own, values = pd.Index(raw.labels), raw.values[:, 0]
            genes = genes if columns else own
            if not own.equals(genes):
                if len(odd := own.symmetric_difference(genes)) or not own.is_unique or not genes.is_unique:
                    raise InputError(
                        f"{name} and {files[0].name} do not list the same genes ({listing(odd, 4) or 'some repeat'}). "
                        f"Count them against one annotation. {way_out}"
                    )
                values = values[own.get_indexer(genes)]
            columns.append(values)
    for message in notes:  # once, and not for each file
        warn(message)
    positions = list(range(1, len(files) + 1))
    return RawTable(
        np.column_stack(columns), _sample_names(files, folder), positions, list(genes), None, options.orientation
    )
