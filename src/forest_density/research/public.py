"""Public data files: checking and downloading them."""

import shutil
import urllib.request
from http.client import HTTPException
from pathlib import Path

from forest_density.support.errors import InputError
from forest_density.support.files import PathLike, atomic, sha256


def verify(path: PathLike, expected: str, origin: PathLike | None = None) -> None:
    if (found := sha256(path)) != expected:
        raise InputError(
            f"{origin or path} has the checksum {found}, not the sha256 in the config, {expected}. "
            "The copy is damaged or is another file: delete it and download it again."
        )


def download(url: str, expected: str, target: PathLike) -> None:
    """The file appears at `target` only once it is whole and its checksum is right."""
    if not url.startswith(("https://", "http://")):
        raise InputError(f"Cannot download {url}: the address must start with https:// or http://.")
    with atomic(target) as scratch, Path(scratch).open("wb") as out:
        try:
            with urllib.request.urlopen(url, timeout=60) as response:
                shutil.copyfileobj(response, out)
        except (OSError, HTTPException) as error:
            raise InputError(f"Cannot download {url} ({error}). Try again, or put the file at {target}.") from error
        out.flush()
        verify(scratch, expected, url)
