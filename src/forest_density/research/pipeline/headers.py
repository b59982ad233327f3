"""The size of a matrix from its file's header, without reading it."""

import gzip
import re
from pathlib import Path
from typing import Any, NamedTuple

HDF5_MARK = b"\x89HDF"


class Size(NamedTuple):
    """`stored` is how many values a sparse table holds."""

    rows: int
    variables: int
    stored: int | None = None


def size_in_header(file: Path) -> Size | None:
    """Of HDF5 and Matrix Market files. None for others, and for a damaged one, which the job that reads it reports."""
    try:
        with file.open("rb") as stream:
            start = stream.read(4)
        if start == HDF5_MARK:
            return _largest_in_hdf5(file)
        if ".mtx" in file.name.lower():
            with (gzip.open if start[:2] == b"\x1f\x8b" else open)(file, "rb") as lines:
                genes, cells, stored = map(int, next(line for line in lines if not line.startswith(b"%")).split())
            return Size(cells, genes, stored)
    except (OSError, ValueError, KeyError, EOFError, StopIteration, ImportError):
        pass
    return None


def _largest_in_hdf5(file: Path) -> Size | None:
    """One matrix is read, and it may be any of the layers. 10x and loom have their cells in columns."""
    import h5py

    found: list[Size] = []

    def note(name: str, item: Any) -> None:
        if re.match(r"(raw/)?(obs[mp]|var[mp]|uns|(row|col)_(attrs|graphs))/", name):  # about the matrix, and not read
            return
        if isinstance(item, h5py.Group) and "indptr" in item:
            attributes = item.attrs.get("shape", item.attrs.get("h5sparse_shape"))
            if (shape := item["shape"][:][::-1] if "shape" in item else attributes) is None:  # as in BIOM
                shape = item.file.attrs["shape"][::-1]
            found.append(Size(int(shape[0]), int(shape[1]), len(item["data"])))
        elif isinstance(item, h5py.Dataset) and item.ndim == 2:
            found.append(Size(*item.shape[:: -1 if "row_attrs" in item.file else 1]))

    with h5py.File(file, "r") as content:
        content.visititems(note)
    return max(found, key=lambda size: size.stored or size.rows * size.variables, default=None)
