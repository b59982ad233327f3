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
_ONCE_COPIED = ("workflow", "envs")  # by earlier releases
_BACKUP = ".before-update"


def _template_files(parts: tuple[str, ...], folder: Path) -> dict[Path, bytes]:
    """The content of each, by its place in the user's `folder`."""
    root = template_root()
    paths = [path for part in parts for path in (root / part, *sorted((root / part).rglob("*")))]
    return {
        folder / path.relative_to(root): path.read_bytes()
        for path in paths
        if path.is_file() and "__pycache__" not in path.parts
    }


def _set_aside(path: Path) -> None:
    backup = path.with_name(path.name + _BACKUP)
    while backup.exists():
        backup = backup.with_name(backup.name + _BACKUP)
    path.replace(backup)


def run(arguments: Namespace) -> None:
    folder = Path(arguments.folder)
    if folder.resolve() == template_root().resolve():
        raise InputError(f"{folder} holds the package's own rules, which run as they are. Choose another folder.")
    files = _template_files(_COPIED, folder)
    files |= {folder / "Snakefile": _SNAKEFILE, folder / "workflow/Snakefile": _SECOND_SNAKEFILE}
    changed = [path for path, content in files.items() if path.exists() and path.read_bytes() != content]
    if changed and not arguments.update:
        raise InputError(f"These would be overwritten: {listing(changed)}. Add --update, or choose another folder.")
    for path in changed:
        if path.suffix == ".yaml" and path.parent == folder / "config":  # the user's settings still hold
            del files[path]
        else:
            _set_aside(path)
    for path, content in files.items():
        with atomic(path) as scratch:
            scratch.write_bytes(content)
            if path.suffix == ".sh":
                scratch.chmod(0o755)
    if arguments.update and (folder / "workflow/rules/methods.smk").exists():
        for path in filter(Path.exists, _template_files(_ONCE_COPIED, folder).keys() - files.keys()):
            _set_aside(path)
    if changed:
        log.info("Kept your configs. Each other file that was replaced, or is no longer used, is now *%s.", _BACKUP)
    log.info("Wrote the workflow in %s. From there, try: snakemake --configfile config/demo.yaml", folder)
