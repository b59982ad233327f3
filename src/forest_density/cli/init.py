"""`forest-density init`."""

from argparse import Namespace
from pathlib import Path

from forest_density.support.errors import InputError, listing
from forest_density.support.files import atomic
from forest_density.support.logs import log
from forest_density.support.template import template_root

_SNAKEFILE = b"""\
# The rules are those of the installed forest-density, so this file outlasts an upgrade. Add rules of your own below.
from forest_density.rules import SNAKEFILE

PROJECT = workflow.current_basedir  # its config/config.yaml goes over the package's defaults


include: SNAKEFILE


rule default:
    default_target: True
    input:
        rules.all.input,
"""
_SECOND_SNAKEFILE = b"""\
# For `snakemake --snakefile workflow/Snakefile`.
include: "../Snakefile"


rule default_from_here:
    default_target: True
    input:
        rules.default.input,
"""
_COPIED = ("config", "profiles", "workflow/profiles", "results/README.md")


def run(arguments: Namespace) -> None:
    folder, root = Path(arguments.folder), template_root()
    if folder.resolve() == root.resolve():
        raise InputError(f"{folder} holds the package's own rules, which run as they are. Choose another folder.")
    files = {
        folder / path.relative_to(root): path.read_bytes()
        for part in _COPIED
        for path in (root / part, *sorted((root / part).rglob("*")))
        if path.is_file() and "__pycache__" not in path.parts
    }
    files |= {folder / "Snakefile": _SNAKEFILE, folder / "workflow/Snakefile": _SECOND_SNAKEFILE}
    if changed := [path for path, content in files.items() if path.exists() and path.read_bytes() != content]:
        raise InputError(f"These would be overwritten: {listing(changed)}. Choose another folder.")
    for path, content in files.items():
        with atomic(path) as scratch:
            scratch.write_bytes(content)
            if path.suffix == ".sh":
                scratch.chmod(0o755)
    log.info("Wrote the workflow in %s. From there, try: snakemake --configfile config/demo.yaml", folder)
