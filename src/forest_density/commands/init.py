"""`forest-density init`."""

from argparse import Namespace
from pathlib import Path

from forest_density.support.errors import InputError, listing
from forest_density.support.files import atomic
from forest_density.support.messages import log

_PARTS = ("Snakefile", "config", "envs", "profiles", "workflow", "results/README.md")


def _template_root() -> Path:
    """A wheel carries the workflow inside the package; an editable install finds it in the checkout."""
    package = Path(__file__).parents[1]
    return package / "template" if (package / "template").is_dir() else package.parents[1]


def run(arguments: Namespace) -> None:
    root, folder = _template_root(), Path(arguments.folder)
    sources = [path for part in _PARTS for path in (root / part, *sorted((root / part).rglob("*")))]
    files = {
        folder / path.relative_to(root): path.read_bytes()
        for path in sources
        if path.is_file() and "__pycache__" not in path.parts
    }
    if changed := [path for path, content in files.items() if path.exists() and path.read_bytes() != content]:
        raise InputError(f"These would be overwritten: {listing(changed)}. Move them, or choose another folder.")
    for path, content in files.items():
        with atomic(path) as scratch:
            scratch.write_bytes(content)
    log.info("Wrote the workflow in %s. From there, try: snakemake --cores 2 --configfile config/small.yaml", folder)
