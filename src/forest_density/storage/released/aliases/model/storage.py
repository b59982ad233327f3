"""`forest_density.model.storage`, as a folder of 0a12e24 calls it."""

from types import SimpleNamespace

from forest_density.storage import model_file


def read_model(path: str) -> SimpleNamespace:
    return SimpleNamespace(forest=model_file.read_model(path), confidence=None)
