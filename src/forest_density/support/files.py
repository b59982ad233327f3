"""Writing files so that none is ever seen half-written, and users' text stays text."""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from forest_density.support.errors import InputError

PathLike = str | os.PathLike[str]
_OPEN_FILES = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")  # even if the shell has opened a plain one
# Spreadsheets run a cell that starts with one of these; the apostrophe is here so that the guard can be undone.
_FORMULA_START = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@contextmanager
def atomic(path: PathLike, keep: bool = True) -> Iterator[Path]:
    """Yield a scratch path, for a file or a folder, that replaces `path` only if the block succeeds.

    With `keep` false the scratch path is just a place to work beside `path`.
    """
    # A link is written through, and so is a pipe or a device, which can only be given a copy.
    given, target = Path(path).absolute(), Path(os.path.realpath(path))
    is_stream = given.as_posix().startswith(_OPEN_FILES) or given.is_fifo() or given.is_char_device()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".partial-", dir=None if is_stream else target.parent) as folder:
            yield (scratch := Path(folder, target.name))
            if is_stream:
                with scratch.open("rb") as source, given.open("ab") as stream:
                    shutil.copyfileobj(source, stream)
            elif keep:
                if scratch.is_dir() and target.exists():
                    target.replace(f"{scratch}.old")  # a folder cannot be replaced in one step
                scratch.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Cannot write {path}: {reason}. Free some space or choose another place.") from error


def guard_text(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(cell, str) and _FORMULA_START.match(cell) and not _NUMBER.fullmatch(cell)
    return "'" + cell if risky else cell


def unguard_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and guard_text(cell[1:]) == cell else cell


def guard_table(table: pd.DataFrame) -> pd.DataFrame:
    safe = table.rename(columns=guard_text)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            cells = table.iloc[:, position]
            safe.isetitem(position, cells.map({cell: guard_text(cell) for cell in cells.unique()}))
    return safe


def with_labels(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its row labels, if it has any, as a first column."""
    if isinstance(table.index, pd.RangeIndex):
        return table
    return table.reset_index(names=table.index.name or "", allow_duplicates=True)


def write_csv(table: pd.DataFrame, path: PathLike, digits: int | None = None) -> None:
    with atomic(path) as scratch:
        guard_table(table).to_csv(scratch, index=False, lineterminator="\n", float_format=digits and f"%.{digits}g")


def write_text(text: str, path: PathLike) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(content: Any, path: PathLike) -> None:
    write_text(json.dumps(content, indent=2, ensure_ascii=False, default=str) + "\n", path)


def sha256(path: PathLike) -> str:
    with Path(path).open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
