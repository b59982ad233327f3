"""Zip and tar archives, and binary files that are packed with gzip, bzip2 or xz."""

import shutil
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

from forest_density.support.errors import InputError
from forest_density.tables.formats.unpack import check_unpacked_size, open_unpacked

ARCHIVES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")
PACKINGS = (".gz", ".bz2", ".xz")
CHUNK_BYTES = 2**26


def _members(path: Path) -> Iterator[tuple[str, Any]]:
    """The name and the stream of each plain file. Links are passed over."""
    if path.name.lower().endswith(".zip"):
        with zipfile.ZipFile(path) as archive:
            yield from ((item.filename, archive.open(item)) for item in archive.infolist() if not item.is_dir())
    elif path.name.lower().endswith(ARCHIVES):
        with tarfile.open(path) as tar:
            yield from ((item.name, tar.extractfile(item)) for item in tar if item.isfile())
    else:
        yield path.stem, open_unpacked(path)


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """A scratch folder with the archive's files. No name in the archive can lead out of it."""
    with TemporaryDirectory(prefix="forest-density-") as folder:
        total = 0
        for name, stream in _members(path):
            parts = [part for part in PurePosixPath(name.replace("\\", "/")).parts if part.strip("/") not in ("", "..")]
            target = Path(folder, *(part.replace(":", "_") for part in parts))
            target.parent.mkdir(parents=True, exist_ok=True)
            with stream, target.open("wb") as file:
                while chunk := stream.read(CHUNK_BYTES):
                    check_unpacked_size(total := total + len(chunk))
                    if len(chunk) > shutil.disk_usage(folder).free:
                        raise InputError(
                            "there is no room to unpack it. Set TMPDIR to a larger disk, or unpack it yourself."
                        )
                    file.write(chunk)
        yield Path(folder)
