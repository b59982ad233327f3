"""A hash of the package code that a rule runs, found by following imports."""

import ast
import hashlib
from functools import cache
from pathlib import Path

import forest_density

PACKAGE = Path(forest_density.__file__).parent
SCRIPTS = Path(__file__).parents[1]


def _file(module: str) -> Path | None:
    top, _, rest = module.partition(".")
    root = {"forest_density": PACKAGE, "lib": SCRIPTS / "lib"}.get(top)
    path = root and root / f"{rest.replace('.', '/')}.py"
    return path if path and path.is_file() else None


@cache
def _needs(path: Path) -> set[Path]:
    """The files that `path` imports, and the CUDA source that it names."""
    text = path.read_text(encoding="utf-8")
    imports = [node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.ImportFrom)]
    names = {f"{node.module}{end}" for node in imports for end in ("", *(f".{item.name}" for item in node.names))}
    return set(filter(None, map(_file, names))) | {cuda for cuda in path.parent.glob("*.cu") if cuda.name in text}


def files_used(script: str, *modules: str) -> set[Path]:
    """`modules` are those that the script loads by name, as "plots.theory" or "experiments.x:function"."""
    waiting = [SCRIPTS / f"{script}.py", *(_file(f"forest_density.{name.partition(':')[0]}") for name in modules)]
    found: set[Path] = set()
    while waiting:
        if (path := waiting.pop()) and path not in found:
            found.add(path)
            waiting += _needs(path) if path.suffix == ".py" else []
    return found


@cache
def code_hash(script: str, *modules: str) -> str:
    digests = sorted(hashlib.sha256(path.read_bytes()).digest() for path in files_used(script, *modules))
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]
