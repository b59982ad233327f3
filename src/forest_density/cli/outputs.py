"""Where results may go. We replace only files that we wrote, and never an input. Both are checked before the work."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from forest_density.support.errors import InputError, listing
from forest_density.support.files import PathLike, sha256

RECORD = "run.json"  # it lists the checksums of the other results


def refuse_inputs(targets: Iterable[PathLike], inputs: Sequence[PathLike]) -> None:
    """Under any name: a link to an input is that input."""
    for target in map(Path, targets):
        for source in map(Path, inputs):
            if target.resolve() == source.resolve() or (
                target.is_file() and source.is_file() and target.samefile(source)
            ):
                raise InputError(f"The result would overwrite the input, {source}. Give another --out.")


def check_file(out: str | None, inputs: Sequence[PathLike]) -> None:
    """For a command that writes the one file that the user named."""
    if out is not None:
        refuse_inputs([out], inputs)
        if Path(out).is_dir():
            raise InputError(f"--out is the folder {out}, but this command writes one file. Give a file's name.")


def check_folder(out: Path, names: Sequence[str], inputs: Sequence[PathLike]) -> None:
    """For the results of `fit`, which have these `names`."""
    refuse_inputs([out, *(out / name for name in names)], inputs)
    if out.exists() and not out.is_dir():
        raise InputError(f"Cannot write in {out}: it is a file, and --out must be a folder. Give another --out.")
    record = _our_record(out / RECORD)
    present = [out / name for name in names if (out / name).exists() or (out / name).is_symlink()]
    if theirs := [path for path in present if record is None or not _is_ours(path, record)]:
        raise InputError(
            f"The results would replace {listing(theirs)}, which forest-density did not write, or which was changed "
            "since. Move it away, or give another --out."
        )


def _our_record(path: Path) -> dict[str, Any] | None:
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        record = json.loads(path.read_bytes()) if path.is_file() else {}
        if record["versions"]["forest-density"]:  # the workflow's own record vouches for no other file here
            return record if record["config"].get("command") == "fit" else {"outputs": {}}
    return None


def _is_ours(path: Path, record: dict[str, Any]) -> bool:
    if not path.is_file():
        return False
    if path.name == RECORD:
        return True
    return record.get("outputs", {}).get(path.name) == {"sha256": sha256(path)}


def earlier_results(out: Path) -> list[str]:
    """The names of those that an earlier fit wrote there, and that are still as it wrote them."""
    record = _our_record(out / RECORD) or {}
    return [name for name in record.get("outputs", ()) if Path(name).name == name and _is_ours(out / name, record)]


def checksums(folder: Path, names: Iterable[str]) -> dict[str, dict[str, str]]:
    """For the record."""
    return {name: {"sha256": sha256(folder / name)} for name in names}


def move_into_place(staged: Path, out: Path, names: Sequence[str], inputs: Sequence[PathLike]) -> None:
    """Even if this is cut short, no old file stands beside a new one, and the record vouches for all."""
    results = [name for name in names if name != RECORD]
    still_needed = {Path(path).resolve() for path in inputs}
    for name in {*results, *earlier_results(out)}:
        if (out / name).resolve() not in still_needed:
            (out / name).unlink(missing_ok=True)
    for name in (RECORD, *results):
        (staged / name).replace(out / name)
