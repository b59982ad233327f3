"""Parking a large array that will lie idle: it moves to a temporary file, and takes memory only while it is read."""

import mmap
import weakref
from contextlib import suppress
from tempfile import TemporaryFile

import numpy as np

LEAST_PARKED_BYTES = 2**26  # a smaller array is little beside Python and its libraries
# At a time. Linux keeps what one call wrote in one piece, and a look at one row would then take up all of that piece.
WRITTEN_BYTES = 2**16

_maps: "weakref.WeakSet[mmap.mmap]" = weakref.WeakSet()


def parked(array: np.ndarray) -> np.ndarray:
    """An equal flat array. It is the same one if it is small, or if the temporary folder has no room for it."""
    if array.nbytes < LEAST_PARKED_BYTES or not hasattr(mmap, "MADV_DONTNEED"):
        return array
    with suppress(OSError), TemporaryFile() as file:
        content = np.ascontiguousarray(array).view(np.uint8)
        for start in range(0, len(content), WRITTEN_BYTES):
            file.write(content[start : start + WRITTEN_BYTES].data)
        file.flush()
        _maps.add(mapped := mmap.mmap(file.fileno(), 0))
        return np.frombuffer(mapped, array.dtype)
    return array


def release_parked() -> None:
    """Give back the memory of all that has been read of them. Their content stays."""
    for mapped in list(_maps):
        mapped.madvise(mmap.MADV_DONTNEED)
