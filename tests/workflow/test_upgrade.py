"""Folders that `forest-density init` has laid out, under a later release. The fixtures are never rewritten."""

import re
import tarfile

import pandas as pd
import pytest
import yaml
from helpers import ROOT

from forest_density.cli import main

pytestmark = pytest.mark.slow
DATA = [{"name": "toy", "generate": "gaussian", "rows": 60, "test_rows": 20, "variables": 5}]
STUDY = {"studies": ["approximation"], "study_options": {"approximation": {"graphs": 1, "variables": 4}}}


def laid_out_by(commit, project, folder):
    with tarfile.open(ROOT / f"tests/fixtures/project_{commit}.tar.gz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    project.folder = folder
    return project


def test_a_new_folder_holds_no_rules_and_its_own_config_counts(project):
    code = [path for path in project.folder.rglob("*") if path.suffix in (".py", ".smk") or path.name == "Snakefile"]
    code.remove(project.folder / "config/methods/ridge.py")  # the example of a user's own method
    imported = {path.parent: re.findall(r"forest_density[\w.]*", path.read_text()) for path in code}
    assert len(code) == 2 and imported == {project.folder: ["forest_density.rules"], project.folder / "workflow": []}
    (project.folder / "config/config.yaml").write_text(yaml.safe_dump({"datasets": DATA, "shards": 3}))
    project.configure()
    assert project.pending()["estimate_mi"] == 3


@pytest.mark.parametrize("commit", ["0a12e24", "77be27a"])
def test_a_released_folder_runs_every_rule_as_it_is(commit, project, tmp_path):
    released = laid_out_by(commit, project, tmp_path)
    released.configure(datasets=DATA, methods=["forest", "glasso"], shards=2, **STUDY)
    released.snakemake()
    assert len(pd.read_csv(released.folder / "results/datasets/toy/scores.csv").dropna(subset="test_loglik")) == 2
    assert (released.folder / "results/datasets/toy/forest/graph.html").is_file()


def test_an_update_keeps_the_configs_and_loses_no_edit(project, tmp_path):
    released = laid_out_by("0a12e24", project, tmp_path)
    folder = released.folder
    for name in ("config/config.yaml", "workflow/rules/data.smk", "workflow/rules/mine.smk"):
        with (folder / name).open("a") as file:
            file.write("# mine\n")
    assert main(["init", str(folder)]) == 1 and main(["init", str(folder), "--update"]) == 0
    for name in ("config/config.yaml", "workflow/rules/data.smk.before-update", "workflow/rules/mine.smk"):
        assert (folder / name).read_text().endswith("# mine\n")
    assert not (folder / "workflow/rules/data.smk").exists()
    released.configure(datasets=DATA)
    assert "fit_forest" in released.pending() and "fit_forest" in released.pending("--snakefile", "workflow/Snakefile")
