"""Choices that both the library and the command's `--help` need. It imports nothing, so that the help is quick."""

from pathlib import Path
from typing import Literal, get_args

Transform = Literal["counts", "log", "log1p", "log_ratio", "log_returns"]
TRANSFORMS = get_args(Transform)
NONE = "none"  # in `transform` or `groups`: do not look for one. A flag cannot be Python's None.
ALL_TEXT = "auto"  # in `categorical`: every column that holds only text
SIZED_TRANSFORMS = ("counts", "log_ratio")  # under which a row has a depth or a size, from all its columns


def looks_like_path(word: str) -> bool:
    """Where a setting takes names or a file, one word is a file if there is such a file, or if it is written as one."""
    return Path(word).is_file() or "/" in word or word.endswith((".txt", ".csv", ".tsv", ".xlsx"))
