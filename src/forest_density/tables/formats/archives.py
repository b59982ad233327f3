"""Zip and tar archives, and binary files that are packed with gzip, bzip2 or xz."""

import posixpath
import shutil
import stat
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

from forest_density.support.errors import InputError, listing, warn
from forest_density.tables.formats.unpack import check_unpacked_size, open_unpacked

ARCHIVES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")
PACKINGS = (".gz", ".bz2", ".xz")
CHUNK_BYTES = 2**26


def _members(path: Path) -> Iterator[tuple[str, Any]]:
    """The name and the stream of each file. A link has the stream of its target, or None if that is not in there."""
    if path.name.lower().endswith(".zip"):
        with zipfile.ZipFile(path) as archive:
            yield from ((item.filename, _in_zip(archive, item)) for item in archive.infolist() if not item.is_dir())
    elif path.name.lower().endswith(ARCHIVES):
        with tarfile.open(path) as tar:
            yield from ((item.name, _in_tar(tar, item)) for item in tar if not item.isdir())
            # tarfile takes a cut between two files for the end, which is a block of zeros.
            tar.fileobj.seek(tar.offset)
            if tar.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
                raise InputError("the archive is cut short, so files may be missing from it. Download it again.")
    else:
        yield path.stem, open_unpacked(path)


def _in_zip(archive: zipfile.ZipFile, item: zipfile.ZipInfo) -> Any:
    if not stat.S_ISLNK(item.external_attr >> 16):
        return archive.open(item)
    with archive.open(item) as link:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(item.filename), link.read(4096).decode()))
    found = archive.NameToInfo.get(target)
    return None if found is None or stat.S_ISLNK(found.external_attr >> 16) else archive.open(found)


def _in_tar(tar: tarfile.TarFile, item: tarfile.TarInfo) -> Any:
    try:
        return tar.extractfile(item)
    except (KeyError, RecursionError):
        return None


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """A scratch folder with the archive's files. No name in the archive can lead out of it."""
    with TemporaryDirectory(prefix="forest-density-") as folder:
        total, broken = 0, []
        for name, stream in _members(path):
            if stream is None:
                broken.append(name)
                continue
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
        if broken:
            warn(
                f"Left out links to files that the archive does not hold: {listing(broken)}. Pack the files themselves."
            )
        yield Path(folder)
