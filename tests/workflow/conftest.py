import re

import pytest
import yaml
from helpers import run

from forest_density.cli import main


class Project:
    """The workflow as `forest-density init` lays it out, in a scratch folder."""

    def __init__(self, folder):
        self.folder = folder
        assert main(["init", str(folder), "--quiet"]) == 0

    def configure(self, **settings):
        quick = {"seeds": 1, "resamples": 0, "studies": [], "methods": ["forest"], "plots": {"dpi": 40}}
        (self.folder / "mine.yaml").write_text(yaml.safe_dump(quick | settings))

    def snakemake(self, *arguments, config="mine.yaml", **options):
        return run("snakemake", "--configfile", config, "--cores", 2, *arguments, cwd=self.folder, **options)

    def pending(self, *arguments, **options):
        """The jobs that a run would do, by rule."""
        text = self.snakemake("--dry-run", *arguments, **options).stdout
        stats = text.rpartition("Job stats:")[2].partition("total")[0] if "Job stats:" in text else ""
        return {rule: int(count) for rule, count in re.findall(r"^(\w+) +(\d+)$", stats, re.M) if rule != "default"}


@pytest.fixture(scope="session")
def make_project(tmp_path_factory):
    return lambda: Project(tmp_path_factory.mktemp("project"))


@pytest.fixture
def project(make_project):
    return make_project()
