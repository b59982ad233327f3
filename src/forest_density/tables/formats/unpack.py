"""A file's bytes, unpacked within the limits, and its text."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from forest_density.support import limits
from forest_density.support.errors import InputError

_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {  # the UTF-32 marks start like the UTF-16 ones, so they come first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def check_unpacked_size(size: int) -> None:
    if size > limits.MAX_UNPACKED_BYTES:
        raise InputError(
            f"unpacked, it has {size / 2**30:.1f} GB or more; the limit is "
            f"{limits.MAX_UNPACKED_BYTES / 2**30:.0f} GB. Use a subset."
        )
    limits.require_memory(4 * size, "reading it", "Use a subset, or a machine with more memory.")


def check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        check_unpacked_size(sum(item.file_size for item in archive.infolist()))


def read_bytes(path: Path) -> bytes:
    """Compression is told by the content, since downloads are often unpacked and keep their names."""
    check_unpacked_size(path.stat().st_size)
    raw = path.read_bytes()
    opener = next((opener for magic, opener in _OPENERS.items() if raw.startswith(magic)), None)
    if opener is None:
        return raw
    unpacked = io.BytesIO()
    with opener(io.BytesIO(raw)) as stream:
        while chunk := stream.read(2**26):
            unpacked.write(chunk)
            check_unpacked_size(unpacked.tell())
    return unpacked.getvalue()


def _detect_encoding(raw: bytes, given: str | None) -> str:
    for mark, name in _MARKS.items():
        if raw.startswith(mark):
            return name
    if given:
        return given
    head = raw[:2000]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.3 * len(head):
            return name
    if b"\0" in head:
        raise InputError("it is not text, and its name gives no other format. Save it as CSV or xlsx.")
    return "utf-8"


def read_lines(path: Path, encoding: str | None) -> Iterator[str]:
    raw = read_bytes(path)
    if (count := raw.count(b"\n")) > 2 * limits.MAX_ROWS:
        limits.check_shape(count, 1, "it")
    encoding = _detect_encoding(raw, encoding)
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise InputError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} is not {encoding} text, and a file does not say which code page it uses. Set "
            "encoding (Western Windows files have 'cp1252'), or save it as UTF-8."
        ) from None
    # A stream over bytes takes a quarter of the memory of one over text.
    return io.TextIOWrapper(io.BytesIO(text.lstrip("\ufeff").rstrip("\x1a").encode()), "utf-8", newline=None)
