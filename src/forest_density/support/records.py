"""Reading what a file holds, with every array checked, because compiled code checks no shape and no index.

A record is a nested dict of JSON values and NumPy arrays. Whoever writes one spells its keys out, so that renaming a
field in the code cannot change a file.
"""

from typing import Any

import numpy as np


def require(condition: Any, part: str) -> None:
    if not condition:
        raise ValueError(f"bad {part}")


class Record(dict[str, Any]):
    def has(self, key: str) -> bool:
        return self.get(key) is not None

    def part(self, key: str) -> "Record":
        return Record(self[key])

    def parts(self, key: str) -> list["Record"]:
        return [Record(fields) for fields in self[key]]

    def names(self, key: str) -> list[str]:
        names = list(self[key])
        require(all(isinstance(name, str) for name in names) and len(set(names)) == len(names), key)
        return names

    def array(self, key: str, *shape: int | None, infinite: bool = False, gaps: bool = False) -> np.ndarray:
        """In float64. A length of None may be any. Numbers must be finite, unless `infinite` or `gaps` allow more."""
        array = np.asarray(self[key], dtype=np.float64)
        require(array.ndim == len(shape), key)
        require(all(wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)), key)
        require((infinite or not np.isinf(array).any()) and (gaps or not np.isnan(array).any()), key)
        return array

    def optional(self, key: str, *shape: int | None, infinite: bool = False) -> np.ndarray | None:
        return self.array(key, *shape, infinite=infinite) if self.has(key) else None

    def positive(self, key: str, *shape: int | None) -> np.ndarray:
        array = self.array(key, *shape)
        require((array > 0).all(), key)
        return array

    def integers(self, key: str, *shape: int | None, least: int = 0, below: float = np.inf) -> np.ndarray:
        array = self.array(key, *shape)
        require(((array == np.rint(array)) & (least <= array) & (array < below)).all(), key)
        return array.astype(np.int64)

    def flags(self, key: str, *shape: int | None) -> np.ndarray:
        return self.integers(key, *shape, below=2).astype(bool)
