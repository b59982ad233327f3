"""A model file is a zip of plain arrays with a JSON header. Opening one runs no code."""

import json
import zipfile
from typing import Any

import numpy as np

from forest_density.support.files import PathLike, atomic
from forest_density.support.limits import require_memory
from forest_density.support.records import require

Arrays = dict[str, np.ndarray]
_ARRAY = "__array__"  # in the header, {_ARRAY: name} stands for an array


def write_archive(path: PathLike, header: dict[str, Any], arrays: Arrays) -> None:
    def as_json(value: Any) -> Any:
        """For NumPy's numbers, and for settings given as arrays or sets."""
        return value.tolist() if hasattr(value, "tolist") else list(value)

    text = json.dumps(header, default=as_json).encode()
    members: dict[str, Any] = {"header": np.frombuffer(text, np.uint8), **arrays}
    with atomic(path) as scratch, scratch.open("wb") as stream:
        np.savez(stream, **members)


def read_archive(path: PathLike) -> tuple[dict[str, Any], Arrays]:
    with zipfile.ZipFile(path) as archive:
        require_memory(2 * sum(item.file_size for item in archive.infolist()), f"Opening {path}", "")
        require(archive.testzip() is None, "checksum")
    with np.load(path, allow_pickle=False) as members:
        arrays = dict(members)
    return json.loads(arrays.pop("header").tobytes()), arrays


def read_header(path: PathLike) -> dict[str, Any]:
    with np.load(path, allow_pickle=False) as members:
        return json.loads(members["header"].tobytes())


def without_arrays(record: Any, arrays: Arrays, name: str = "") -> Any:
    """The record with a reference for each of its arrays, which goes into `arrays` under the path of its keys."""
    if isinstance(record, np.ndarray):
        arrays[name] = record
        return {_ARRAY: name}
    if isinstance(record, dict):
        return {key: without_arrays(value, arrays, f"{name}.{key}".lstrip(".")) for key, value in record.items()}
    if isinstance(record, list) and record and isinstance(record[0], dict):
        return [without_arrays(item, arrays, f"{name}.{at}") for at, item in enumerate(record)]
    return record


def with_arrays(record: Any, arrays: Arrays) -> Any:
    """The inverse of `without_arrays`."""
    if isinstance(record, dict):
        return arrays[record[_ARRAY]] if _ARRAY in record else {key: with_arrays(record[key], arrays) for key in record}
    if isinstance(record, list) and record and isinstance(record[0], dict):
        return [with_arrays(item, arrays) for item in record]
    return record
