"""Which of the package's files a piece of code depends on, found by following imports, and a hash of them."""

import hashlib
import re
from collections.abc import Collection, Iterable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
# Parsing every module would add a second to each start. The package has only this kind of import.
_IMPORT = re.compile(r"from (forest_density[\w.]*) import (\([^)]*\)|.*)")


@cache
def module_file(module: str) -> Path | None:
    path = PACKAGE.parent / f"{module.replace('.', '/')}.py"
    return path if path.is_file() else None


@cache
def _needs(path: Path) -> set[Path]:
    """The modules that `path` imports, and the files beside it that it names, such as CUDA source."""
    text = path.read_text(encoding="utf-8")
    modules: set[str] = set()
    for module, names in _IMPORT.findall(text):
        modules |= {module} if module_file(module) else {f"{module}.{name}" for name in re.findall(r"\w+", names)}
    named = {path.parent / name for name in re.findall(r'"(\w+\.(?:cu|html))"', text)}
    return set(filter(None, map(module_file, modules))) | set(filter(Path.is_file, named))


def with_imports(paths: Iterable[Path | None], not_beyond: Collection[Path] = ()) -> set[Path]:
    waiting, found = list(paths), set[Path]()
    while waiting:
        if (path := waiting.pop()) and path not in found:
            found.add(path)
            waiting += _needs(path) if path.suffix == ".py" and path not in not_beyond else []
    return found


@cache
def _digest(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest()


def hash_of(paths: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(sorted(map(_digest, paths)))).hexdigest()[:16]


@cache
def version_of(file: str) -> str:
    return hash_of(with_imports([Path(file)]))
