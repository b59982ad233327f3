"""Writing files so that none is ever seen half-written, and users' text stays text."""

import hashlib
import json
import os
import re
import secrets
import shutil
import socket
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import groupby
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import psutil

from forest_density.support.errors import InputError

Record = TypeVar("Record")
PathLike = str | os.PathLike[str]
ABANDONED_SECONDS = 14 * 86_400  # longer than a cluster lets a job run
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
    is_stream = given.as_posix().startswith(_OPEN_FILES) or (given.exists() and not (given.is_file() or given.is_dir()))
    target = Path(tempfile.gettempdir(), given.name) if is_stream else target
    scratch = target.with_name(f".partial-{_machine()}-{os.getpid()}-{secrets.token_hex(3)}-{target.name}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        _remove_leftovers(target)
        yield scratch
        if keep and is_stream:
            with scratch.open("rb") as source, given.open("ab") as stream:
                shutil.copyfileobj(source, stream)
        elif keep:
            if scratch.is_dir():
                _remove(target)
            scratch.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Cannot write {path}: {reason}. Free some space or choose another place.") from error
    finally:
        _remove(scratch)


def _remove(path: Path) -> None:
    with suppress(OSError):
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def _machine() -> str:
    """Stands for where a process id means something: one host, and on Linux one container of it."""
    try:
        container = Path("/proc/self/ns/pid").readlink().name
    except OSError:
        container = ""
    return hashlib.sha256(f"{socket.gethostname()} {container}".encode()).hexdigest()[:8]


def _remove_leftovers(target: Path) -> None:
    """Clear the scratch copies of `target` that killed processes left. Those of other machines go only by their age."""
    for path in target.parent.glob(".partial-*"):
        if found := re.fullmatch(
            rf"\.partial-(?:(\w{{8}})-(\d{{1,9}})-\w{{6}}|\d+)-{re.escape(target.name)}", path.name
        ):
            with suppress(OSError):  # its owner may just have finished
                is_dead = found[1] == _machine() and not psutil.pid_exists(int(found[2]))
                if is_dead or time.time() - path.stat().st_mtime > ABANDONED_SECONDS:
                    _remove(path)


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


def read_csv(path: PathLike) -> pd.DataFrame:
    """Read a table of ours. Names such as `NA` or `007` stay text."""
    text = ("source", "target", "variable", "note")
    table = pd.read_csv(path, keep_default_na=False, na_values=[""], converters=dict.fromkeys(text, unguard_text))
    return table.astype({name: object for name in text if name in table})


def write_text(text: str, path: PathLike) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(content: Any, path: PathLike) -> None:
    write_text(json.dumps(content, indent=2, ensure_ascii=False, default=str) + "\n", path)


def sha256(path: PathLike) -> str:
    with Path(path).open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def write_tables(tables: dict[str, pd.DataFrame], folder: PathLike) -> None:
    with atomic(folder) as scratch:
        for name, table in tables.items():
            write_csv(table, scratch / f"{name}.csv")


def read_tables(folder: PathLike) -> dict[str, pd.DataFrame]:
    return {path.stem: read_csv(path) for path in sorted(Path(folder).glob("*.csv"))}


def save_records(records: Iterable[tuple[np.ndarray, ...]], path: PathLike) -> None:
    """Keep tuples of arrays, such as splits or edge lists, between jobs."""
    arrays: dict[str, Any] = {
        f"{at}.{part}": array for at, record in enumerate(records) for part, array in enumerate(record)
    }
    with atomic(path) as scratch:
        np.savez(scratch, **arrays)


def open_records(kind: Callable[..., Record], path: PathLike) -> list[Record]:
    with np.load(path) as file:
        return [kind(*(file[key] for key in keys)) for _, keys in groupby(file, lambda key: key.partition(".")[0])]
