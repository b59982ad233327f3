"""The steps of docs/architecture.md, with its own examples, on a copy of the package."""

import re

import pandas as pd
import pytest
from helpers import ROOT, copy_of_the_package

pytestmark = pytest.mark.slow


def test_a_toy_method_and_a_toy_study_run(project, chain, tmp_path):
    package = copy_of_the_package(tmp_path)
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    for path, code in re.findall(r"^```\w+\n# (research/\S+)\n(.*?)^```", page, re.M | re.S):
        (package / path).parent.mkdir(exist_ok=True)
        with (package / path).open("a") as source:
            source.write(code)
    chain.to_csv(project.folder / "mine.csv", index=False)
    project.configure(
        datasets=[{"name": "mine", "path": "mine.csv"}],
        methods=["forest", "independent", "nonparanormal", "one_tree_vine"],
        studies=["walk"],
        study_options={"walk": {"steps": 7}},
    )
    project.snakemake(PYTHONPATH=tmp_path)
    results = project.folder / "results"
    scores = pd.read_csv(results / "datasets/mine/scores.csv", index_col="method")["test_loglik"]
    assert (scores.drop("independent") > scores["independent"] + 1).all()
    assert len(pd.read_csv(results / "studies/walk/tables/path.csv")) == 7
    assert (results / "studies/walk/figures/path.png").is_file()
