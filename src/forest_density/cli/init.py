"""`forest-density init`."""

from argparse import Namespace
from pathlib import Path

from forest_density.support.errors import InputError, listing
from forest_density.support.files import atomic
from forest_density.support.logs import log
from forest_density.support.template import template_root

_PARTS = ("Snakefile", "config", "envs", "profiles", "workflow", "results/README.md")
_BACKUP = ".before-update"


def run(arguments: Namespace) -> None:
    root, folder = template_root(), Path(arguments.folder)
    sources = [path for part in _PARTS for path in (root / part, *sorted((root / part).rglob("*")))]
    files = {
        folder / path.relative_to(root): path.read_bytes()
        for path in sources
        if path.is_file() and "__pycache__" not in path.parts
    }
    changed = [path for path, content in files.items() if path.exists() and path.read_bytes() != content]
    if changed and not arguments.update:
        raise InputError(f"These would be overwritten: {listing(changed)}. Add --update, or choose another folder.")
    for path in changed:
        if path.suffix == ".yaml" and path.parent == folder / "config":  # the user's settings still hold
            del files[path]
            continue
        backup = path.with_name(path.name + _BACKUP)
        while backup.exists():
            backup = backup.with_name(backup.name + _BACKUP)
        path.replace(backup)
    for path, content in files.items():
        with atomic(path) as scratch:
            scratch.write_bytes(content)
            if path.suffix == ".sh":
                scratch.chmod(0o755)
    if changed:
        log.info("Kept your configs. Each other file that differed is beside the new one, as *%s.", _BACKUP)
    log.info("Wrote the workflow in %s. From there, try: snakemake --cores 2 --configfile config/demo.yaml", folder)
