"""A folder as one table: that of its Matrix Market file, of its only table, or of its files of one sample each."""

import fnmatch
import os
import re
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError, listing, warn, withheld_warnings
from forest_density.tables.arrange import one_strand
from forest_density.tables.cells import clean_name, is_number
from forest_density.tables.formats.frames import RawTable
from forest_density.tables.formats.unpack import start_of_text
from forest_density.tables.options import ReadOptions

MOST_FILES = 200_000  # a folder with more is no table, but a home or a disk
_NO_TABLES = (".json", ".log", ".out", ".summary", ".md", ".html", ".xml", ".yaml", ".graphml")
_SURVEYED_BYTES, _SURVEYED_LINES = 2**18, 8


def _files(folder: Path) -> dict[str, Path]:
    """By their names within the folder, from the shallowest. Hidden ones, and those that macOS adds to an archive, do
    not count. Links are followed, and a broken one is listed."""
    files, waiting = {}, deque([(folder, frozenset({folder.resolve()}))])
    while waiting:
        inner, above = waiting.popleft()
        for path in sorted(path for path in inner.iterdir() if not path.name.startswith((".", "__MACOSX"))):
            if not path.is_dir():
                files[path.relative_to(folder).as_posix()] = path
            elif path.resolve() not in above:
                waiting.append((path, above | {path.resolve()}))
        if len(files) + len(waiting) > MOST_FILES:
            raise InputError(f"it holds more than {MOST_FILES:,} files. Name the folder that has the samples.")
    return files


def _ending(name: str) -> str:
    return Path(re.sub(r"\.(gz|bz2|xz|zst)$", "", name.lower())).suffix


def _kind(path: Path) -> tuple[str, int] | None:
    """The ending of a text table and how many fields it has; None for a file that is no such table."""
    if (ending := _ending(path.name)) in _NO_TABLES or not path.is_file():
        return None
    lines = re.findall(r"(?m)^(?!#).*\S", (start_of_text(path, _SURVEYED_BYTES) or "").replace("\r", "\n"))[
        :_SURVEYED_LINES
    ]
    if len(lines) < 2:
        return None
    fields = lines[-1].replace('"', "").split(next((sep for sep in "\t;," if sep in lines[-1]), None))
    return (ending, len(fields)) if any(map(is_number, fields[1:])) else None


def tables_in(
    folder: Path, item: str | None, binary_endings: tuple[str, ...], sample_sheet: Path | None = None
) -> tuple[list[Path], bool]:
    """The files that make the folder's table, and whether `item` chose them, as a name or a pattern."""
    sheet = sample_sheet and sample_sheet.resolve()
    files = {name: path for name, path in _files(folder).items() if not sheet or path.resolve() != sheet}
    chosen = {
        name: path
        for name, path in files.items()
        if item is not None and (item in (name, path.name) or fnmatch.fnmatch(f"/{name}", f"*/{item}"))
    }
    files = chosen or files
    kinds: dict[object, list[str]] = {}
    if matrices := [name for name in files if re.search(r"\.mtx(\.\w+)?$", name.lower())]:
        kinds = {name: [name] for name in matrices}
        rivals = [[name] for name in [name for name in matrices if "/" not in name] or matrices]
    elif len(files) == 1:
        rivals = [list(files)]
    else:
        for name, path in files.items():
            if kind := name if name.lower().endswith(binary_endings) else _kind(path):
                kinds.setdefault(kind, []).append(name)
        # The commonest kind is read. Of two that every sample has, the one in a subfolder is an appendix.
        ranks = [(len(names), -names[0].count("/") if len(names) > 1 else 0) for names in kinds.values()]
        rivals = [names for names, rank in zip(kinds.values(), ranks, strict=True) if rank == max(ranks)]
    if len(rivals) != 1:
        held = f"holds {listing(names[0] for names in rivals)}" if rivals else "has no matrix.mtx and no table"
        raise InputError(
            f"it {held}. Name the file that you want, or set item to a pattern, such as '*.genes.results'."
        )

    (read,), endings = rivals, {_ending(name) for name in rivals[0]}
    like_samples = [name for name in files if _ending(name) in endings and not matrices]
    if others := sorted({*like_samples, *(name for names in kinds.values() for name in names)} - set(read)):
        warn(f"Left out files that are empty, broken or unlike the folder's others: {listing(others)}. See item.")
    lacking = _folders_without_a_sample([files[name] for name in read], [files[name] for name in others])
    if lacking and "/" not in (item or ""):  # a pattern with folders in it was meant to leave some out
        warn(f"Left out folders that lack a sample's file: {listing(path.relative_to(folder) for path in lacking)}.")
    return [files[name] for name in read], bool(chosen)


def _folders_without_a_sample(read: list[Path], named: list[Path]) -> list[Path]:
    """Where each sample has its own folder: the folders beside those that gave none, as a failed run leaves one. They
    are not `named` twice."""
    if not 1 < len(read) == len({path.parent for path in read}):
        return []
    common = Path(os.path.commonpath(read))
    used = {common / path.relative_to(common).parts[0] for path in read}
    used |= {path.parent for path in named if path.name in {file.name for file in read}}
    return sorted(path for path in common.iterdir() if path.is_dir() and path not in used and path.name[0] not in "._")


def _sample_names(files: Sequence[Path], folder: Path) -> list[str]:
    """The names of their folders if each has its own; or else their own, without the ending that they share."""
    names = [file.relative_to(folder).as_posix() for file in files]
    if len({file.parent for file in files}) == len(files):
        names = [f"{name.rpartition('/')[0]}/" for name in names]
    start, end = (os.path.commonprefix([name[::way] for name in names])[::way] for way in (1, -1))  # noqa: RUF071
    first, ending = start.rfind("/") + 1, re.sub(r"^[^./_-]*", "", end)
    return [clean_name(name[first : len(name) - len(ending)] or name) for name in names]


def join_samples(
    files: Sequence[Path], folder: Path, read: Callable[[Path, ReadOptions], RawTable], options: ReadOptions
) -> RawTable:
    if options.orientation == "samples_in_rows":
        raise InputError("the files of a folder have one sample each, with the genes in rows. Leave orientation out.")
    options, genes = options.but(orientation="variables_in_rows", drop=()), pd.Index([])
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
            if options.header is None and is_number(title := raw.header[raw.data[0]]):
                raise InputError(
                    f"{name} starts with the number {title}. Set header to false, or to true if that is a name."
                )
            own, values = raw.labels, raw.values[:, 0]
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
    names = _sample_names(files, folder)
    return RawTable(np.column_stack(columns), names, list(range(len(names))), genes, options.orientation)
