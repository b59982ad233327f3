"""From a file to its bytes, its text or its folder, within the limits.

The libraries are imported where they are used, since a fit to a DataFrame needs neither.
"""

import io
import re
import shutil
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

from forest_density.support import limits
from forest_density.support.errors import InputError, listing, warn

ARCHIVES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")
PACKINGS = (".gz", ".bz2", ".xz", ".zst")
USUAL_ENCODINGS = ("utf-8", "cp1252", "latin-1")  # unless there is a byte-order mark; the last takes any bytes
_CONTROL_CODE = re.compile("[\0-\x08]")


def check_unpacked_size(size: int) -> None:
    if size > limits.MAX_UNPACKED_BYTES:
        raise InputError(
            f"unpacked, it has {size / 2**30:.1f} GB or more; the limit is "
            f"{limits.MAX_UNPACKED_BYTES / 2**30:.0f} GB. Use a subset."
        )
    limits.require_memory(4 * size, "reading it", "Use a subset, or a machine with more memory.")


def check_zip(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        check_unpacked_size(sum(item.file_size for item in archive.infolist()))


@contextmanager
def open_unpacked(path: Path) -> Iterator[IO[bytes]]:
    """xopen is not told the name, so it goes by the content. Browsers unpack a download and leave it its name."""
    from xopen import xopen

    with path.open("rb") as file, open(file.fileno(), "rb", closefd=False) as nameless:
        yield xopen(nameless, "rb", threads=0)


def read_bytes(path: Path) -> bytes:
    check_unpacked_size(path.stat().st_size)
    content = io.BytesIO()
    with open_unpacked(path) as stream:
        while content.write(stream.read(2**26)):
            check_unpacked_size(content.tell())
    return content.getvalue()


def as_unicode(content: bytes, *encodings: str) -> Any:
    from bs4 import UnicodeDammit

    return UnicodeDammit(content or b"\n", user_encodings=encodings or USUAL_ENCODINGS)  # it complains of no bytes


def start_of_text(path: Path, size: int = 2000) -> str | None:
    """None, if the file is not text."""
    with open_unpacked(path) as stream:
        start = as_unicode(stream.read(size)).unicode_markup or ""
    return None if _CONTROL_CODE.search(start) else start


def decode(path: Path, *encodings: str) -> tuple[str, str]:
    """The text, with plain line ends; and its encoding, which is the first of these, or of the usual ones, to fit."""
    if not encodings and start_of_text(path) is None:
        raise InputError(
            "it is not text, and its name gives no other format. Save it as CSV or xlsx. If it is UTF-16 without a "
            "byte-order mark, set encoding to utf-16-le."
        )
    found = as_unicode(read_bytes(path), *encodings)
    text, encoding = found.unicode_markup or "", str(found.original_encoding)
    if len(found.tried_encodings) > len(encodings) > 0:
        raise InputError(f"it is not {encodings[-1]} text, or that is no known encoding. Try 'utf-8' or 'cp1252'.")
    if text and not encodings and not encoding.startswith("utf"):
        names = dict.fromkeys(cell.strip('" ')[:40] for cell in re.split("[,;\t\r\n]", text) if not cell.isascii())
        warn(
            f"The file is not UTF-8, and was read as {encoding}. The numbers are right, but these names are a guess: "
            f"{listing(map(repr, names))}. If they look wrong, set encoding, to cp1251, gbk or shift_jis, say."
        )
    text = text.strip("\ufeff\x1a")  # old programs end a file with Ctrl-Z
    return text.replace("\r\n", "\n").replace("\r", "\n"), encoding


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """A scratch folder with the files of an archive, or with the one file that is packed."""
    with TemporaryDirectory(prefix="forest-density-") as folder:
        if path.suffix.lower() == ".zip":
            check_zip(path)
            with zipfile.ZipFile(path) as archive:
                archive.extractall(folder)
        elif path.name.lower().endswith(ARCHIVES):
            _untar(path, folder)
        else:
            Path(folder, path.stem).write_bytes(read_bytes(path))
        yield Path(folder)


def _untar(path: Path, folder: str) -> None:
    """`unpack_archive` would take a download that is cut between two files for whole, and in Debian 12's Python it lets
    a name lead out of the folder. A link to a file that is not in there becomes an empty file, which is named later."""
    with tarfile.open(path) as tar:
        for member in (member for member in tar if not member.isdir()):
            check_unpacked_size(member.offset_data + member.size)
            target = Path(folder, *(part for part in re.split(r"[/\\:]", member.name) if part != ".."))
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("wb") as file, suppress(KeyError):
                shutil.copyfileobj(tar.extractfile(member) or io.BytesIO(), file)
        tar.fileobj.seek(tar.offset)
        if tar.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):  # the mark of the end
            raise InputError("the archive is cut short, so files may be missing from it. Download it again.")
