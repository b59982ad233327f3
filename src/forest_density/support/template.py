"""Where the workflow's own files are: its rules, its configs and its schema."""

from pathlib import Path


def template_root() -> Path:
    """A wheel carries them inside the package; an editable install finds them in the checkout."""
    package = Path(__file__).parents[1]
    return package / "template" if (package / "template").is_dir() else package.parents[1]
