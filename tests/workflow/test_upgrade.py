"""Folders that `forest-density init` has laid out, under a later release. The fixtures are never rewritten."""

import re
import shutil

import pandas as pd
import pytest
import yaml
from helpers import ROOT

from forest_density.cli import main

pytestmark = pytest.mark.slow
DATA = [{"name": "toy", "generate": "gaussian", "rows": 60, "test_rows": 20, "variables": 5}]
STUDY = {"studies": ["approximation"], "study_options": {"approximation": {"graphs": 1, "variables": 4}}}


def test_a_new_folder_holds_no_rules_and_its_own_config_counts(project):
    code = [path for path in project.folder.rglob("*") if path.suffix in (".py", ".smk") or path.name == "Snakefile"]
    code.remove(project.folder / "config/methods/ridge.py")  # the example of a user's own method
    imported = {path.parent: re.findall(r"forest_density[\w.]*", path.read_text()) for path in code}
    assert len(code) == 2 and imported == {project.folder: ["forest_density.rules"], project.folder / "workflow": []}
    (project.folder / "config/config.yaml").write_text(yaml.safe_dump({"datasets": DATA, "shards": 3}))
    project.configure()
    assert project.pending()["estimate_mi"] == 3


def test_a_released_folder_runs_as_it_is(project, tmp_path):
    shutil.unpack_archive(ROOT / "tests/fixtures/project_8611cde.tar.gz", tmp_path, filter="data")
    project.folder = tmp_path
    project.configure(datasets=DATA, methods=["forest", "glasso"], shards=2, **STUDY)
    project.snakemake()
    assert len(pd.read_csv(tmp_path / "results/datasets/toy/scores.csv").dropna(subset="test_loglik")) == 2
    assert (tmp_path / "results/datasets/toy/forest/graph.html").is_file()


def test_init_overwrites_no_edit(project):
    (project.folder / "config/config.yaml").write_text("# mine\n")
    assert main(["init", str(project.folder)]) == 1
    assert (project.folder / "config/config.yaml").read_text() == "# mine\n"
