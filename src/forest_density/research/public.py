"""Public data files: checking and downloading them."""

from pathlib import Path

from forest_density.support.errors import InputError
from forest_density.support.files import PathLike, sha256


def verify(path: PathLike, expected: str) -> None:
    if (found := sha256(path)) != expected:
        raise InputError(
            f"{path} has the checksum {found}, not the sha256 in the config, {expected}. "
            "The copy is damaged or is another file: delete it and download it again."
        )


def download(url: str, expected: str, target: PathLike) -> None:
    """The file appears at `target` only once it is whole and its checksum is right."""
    import pooch  # every job that loads a table imports this module

    try:
        pooch.retrieve(url, expected, fname=Path(target).name, path=Path(target).parent)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot download {url} with its checksum ({error}). Try again, or put the file at {target}."
        ) from error
