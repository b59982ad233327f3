"""The studies, found by their folders. The workflow reads this at every start, so it imports nothing heavy."""

from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import yaml

_FOLDERS = Path(__file__).parent / "studies"


class Study(NamedTuple):
    """What a folder's study.yaml says. Its `variants`, if it has any, are studies that share the folder's code."""

    folder: str
    title: str
    figures: dict[str, str]  # the name of a function in figures.py, and its caption
    options: dict[str, Any]  # the JSON Schema of each argument of `run`, with a default
    position: int = 100  # in the table of claims
    priority: int = 0  # the longest jobs start first, so that the rest fill the other cores
    megabytes: int = 1000  # that it asks a cluster for, beyond what starting and its tables take
    minutes: int = 30
    own_target: bool = False  # `snakemake <name>` runs it
    all_threads: bool = False
    uses_backend: bool = False  # `run` also takes the config's `backend`
    stands_in_for: str | None = None  # its results are shown for that study's claims, but decide none

    def module_name(self, part: str) -> str:
        return f"{__package__}.studies.{self.folder}.{part}"

    def module(self, part: str) -> ModuleType:
        return import_module(self.module_name(part))

    def has(self, part: str) -> bool:
        return (_FOLDERS / self.folder / f"{part}.py").is_file()


def read_yaml(path: Path) -> Any:
    return yaml.load(path.read_text(encoding="utf-8"), getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def _discover() -> dict[str, Study]:
    studies = {}
    for path in sorted(_FOLDERS.glob("*/study.yaml")):
        shared, folder = read_yaml(path), path.parent.name
        for name, own in shared.pop("variants", {folder: {}}).items():
            options = shared.get("options", {}) | own.get("options", {})
            studies[name] = Study(folder, **shared | own | {"options": options})
    return dict(sorted(studies.items(), key=lambda item: item[1].position))


STUDIES = _discover()


def study_modules(part: str) -> list[str]:
    return sorted({study.module_name(part) for study in STUDIES.values()})
