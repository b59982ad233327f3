"""A file's bytes, unpacked within the limits, and its text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from forest_density.support import limits
from forest_density.support.errors import InputError, listing, warn

_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_OPENERS |= {b"BZh%d" % level: bz2.open for level in range(1, 10)}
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


def open_unpacked(path: Path) -> Any:
    """A stream of the file's bytes, for a reader that needs no more than a part at a time."""
    with path.open("rb") as stream:
        start = stream.read(8)
    return next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), open)(path, "rb")


def shared_start(names: list[str]) -> str:
    return os.path.commonprefix(names)  # noqa: RUF071  (by the letter, as is meant)


def starts_as_text(path: Path) -> bool:
    with open_unpacked(path) as stream:
        start = stream.read(2000)
    return start.startswith(tuple(_MARKS)) or not re.search(rb"[\0-\x08]", start)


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


def read_text_of(path: Path, given: str | None, unless_utf8: bool = False) -> str:
    """An encoding that was `given` for another file holds only `unless_utf8`."""
    raw = read_bytes(path)
    if given and unless_utf8:
        with suppress(UnicodeDecodeError):
            given = None if raw.decode() else given
    encoding = _detect_encoding(raw, given)
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise InputError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if given or encoding != "utf-8":
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"line {line} is not {encoding} text. Set encoding to another, or save it as UTF-8."
            ) from None
        text = _guess_code_page(raw)
    return text.lstrip("\ufeff").rstrip("\x1a")


def _guess_code_page(raw: bytes) -> str:
    """Digits and separators are the same in every code page, so only names can come out wrong."""
    western = {code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(128, 160)}
    text = raw.decode("latin-1").translate(western)
    lines = (line for line in text.split("\n") if not line.isascii())
    cells = (cell.strip('" \r') for line in lines for cell in re.split("[,;\t]", line) if not cell.isascii())
    names = list(dict.fromkeys(cell[:40] for cell in cells))
    warn(
        f"The file is not UTF-8, and was read as cp1252. The numbers are right, but these names are a guess: "
        f"{listing(map(repr, names))}. If they look wrong, set encoding, to cp1251, gbk or shift_jis, say."
    )
    return text


def lines_of(text: str) -> Iterator[str]:
    # A stream over bytes takes a quarter of the memory of one over text.
    return io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline=None)
