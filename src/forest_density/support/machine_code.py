"""The cache of compiled functions on disk.

Numba's own looks only at the date of a function's file. So it serves old code after an edit to a function or a constant
that comes from another file, and a damaged entry ends in a traceback. It also numbers the entries in a shared index,
which two nodes can write at once.
"""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

from forest_density.support.sources import hash_of, with_imports


@cache
def _source_hash(file: str) -> str:
    return hash_of(with_imports([Path(file)]))


class CheckedCache(caching.FunctionCache):
    """An entry for each signature and kind of CPU. It is used only if it is whole, and from the very same sources."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        file = inspect.getfile(function)
        self._title, self._sources = f"{Path(file).stem}.{function.__name__}", _source_hash(file)

    def _entry(self, signature: Any, codegen: Any) -> tuple[Any, str]:
        purpose = repr((str(signature), codegen.magic_tuple(), numba.__version__, sys.implementation.cache_tag))
        name = f"{self._title}-{hashlib.sha256(purpose.encode()).hexdigest()[:16]}"
        return caching.IndexDataCacheFile(self.cache_path, name, self._sources), name

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(self._sources.encode() + code).digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):  # unpickling a damaged file can raise anything
            entry, name = self._entry(signature, context.codegen())
            checksum, code = entry.load(name)
            if checksum == self._checksum(code):
                return self._impl.rebuild(context, pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # such as a full disk; the code is in memory all the same
            if self._impl.check_cachable(compiled):
                self._impl.locator.ensure_cache_path()
                entry, name = self._entry(signature, compiled.codegen)
                code = serialize.dumps(self._impl.reduce(compiled))
                entry.flush()
                entry.save(name, (self._checksum(code), code))
