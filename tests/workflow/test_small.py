"""config/small.yaml, run once: its numbers, its files, its report, and what a change reruns."""

import base64
import json
import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import RELEASES, ROOT, assert_has_the_released_files, copy_of_the_package

from forest_density.research.catalog import STUDIES

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("small")]
SMALL = {"config": "config/small.yaml"}
STORED = ROOT / "tests/fixtures/small.json"
# Wide enough for another BLAS or processor; one changed edge moves these numbers by more.
TOLERANCE = 5e-3


@pytest.fixture(scope="module")
def small(make_project):
    project = make_project()
    project.output = project.snakemake(**SMALL).stdout
    project.results = project.folder / "results/small"
    return project


def key_numbers(results):
    tables = {
        "datasets/non_gaussian/scores.csv": ("method", ["edges", "heldout_loglik", "test_loglik", "f1"]),
        "studies/mi_estimators/tables/estimates.csv": ("estimator", ["estimate"]),
        "studies/pair_fits/tables/distances.csv": ("fit", ["total_variation"]),
        "studies/synthetic/tables/scores.csv": ("method", ["test_loglik"]),
        "studies/heldout_size/tables/scores.csv": ("method", ["edges", "test_loglik"]),
        "studies/arabidopsis/tables/scores.csv": ("method", ["heldout_loglik"]),
        "studies/hapmap_synthetic/tables/scores.csv": ("method", ["edges", "largest"]),
        "studies/theory/tables/trials.csv": ("law", ["excess_risk"]),
        "studies/approximation/tables/shares.csv": ("method", ["share"]),
        "studies/comparison/tables/trials.csv": ("method", ["median_loglik"]),
    }
    return {
        f"{path.split('/')[1]} {name} {column}": round(value, 4)
        for path, (key, columns) in tables.items()
        for (name, column), value in pd.read_csv(results / path).groupby(key)[columns].mean().stack().items()
    }


def test_key_numbers_match_the_stored_ones(small):
    found = key_numbers(small.results)
    if os.environ.get("FOREST_DENSITY_UPDATE"):
        STORED.write_text(json.dumps(found, indent=1) + "\n")
        pytest.skip("the stored numbers were rewritten")
    assert found == pytest.approx(json.loads(STORED.read_text()), abs=TOLERANCE)


def test_the_summary_claims_and_record(small):
    summary = (small.results / "summary.md").read_text(encoding="utf-8")
    figures = re.findall(r"!\[\w+\]\((.+)\.png\)", summary)
    assert len(figures) == 18 and all(
        (small.results / f"{path}.{form}").stat().st_size > 2000 for path in figures for form in ("png", "pdf")
    )
    assert re.match(r"# Results\s+## Findings\s+- Non-Gaussian: .* predicts best", summary)
    prose = re.sub(r"!?\[.*?\]\(.*?\)", "", summary)
    assert re.findall(r"[a-z]+_[a-z]+", prose) == [] and re.search(r"claims, \d+ hold", summary)
    page = (small.results / "summary.html").read_text(encoding="utf-8")
    assert page.count('src="data:image/png') == page.count("src=") == 18
    assert [
        (small.results / link).name for link in re.findall(r'href="(.*?)"', page) if (small.results / link).is_file()
    ] == ["graph.html"]
    claims = pd.read_csv(small.results / "claims.csv")
    assert (
        list(claims) == ["claim", "paper", "measured", "verdict"] and (claims["verdict"] != "not testable").sum() >= 12
    )
    record = json.loads((small.results / "run.json").read_text())
    assert record["config"]["model"]["grid_size"] == 128 and record["backend"] and "numba" in record["versions"]
    assert record["plans"] and all(plan["all_pairs"] for plan in record["plans"].values())
    assert "Warning at" not in small.output


def test_the_report_has_every_figure_with_a_caption(small):
    small.snakemake("--report", "report.html", **SMALL)
    page = (small.folder / "report.html").read_text(encoding="utf-8")
    assert base64.b64encode((small.results / "summary.html").read_bytes()).decode() in page
    for name in ("theory", "comparison", "hapmap_synthetic"):
        for figure, caption in STUDIES[name].figures.items():
            assert (
                base64.b64encode((small.results / f"studies/{name}/figures/{figure}.png").read_bytes()).decode() in page
            )
            assert page.count(f'"caption": "<p>{caption[:30]}') == 2  # its own, under the PNG and the PDF


def test_a_second_run_does_nothing(small):
    assert "Nothing to be done" in small.snakemake(**SMALL).stdout


def test_a_plot_option_reruns_only_plots(small):
    pending = small.pending("--config", "plots={font_size: 11}", **SMALL)
    assert "plot_dataset" in pending and {rule for rule in pending if not rule.startswith("plot_")} == {"write_summary"}


def test_a_bandwidth_reruns_mi_and_what_follows(small):
    pending = small.pending("--config", "model={bandwidth_scale: 1.5}", **SMALL)
    assert set(pending) == {
        "plot_forest",
        "fit_forest",
        "fit_other_forest",
        "evaluate_methods",
        "plot_dataset",
        "plot_recovery",
        "write_summary",
    }


@pytest.mark.parametrize("edited", ["paper/cpu.py", "paper/kernels.cu", "figures/style.py"])
def test_an_edit_reruns_the_rules_that_use_the_code(small, tmp_path, edited):
    package = copy_of_the_package(tmp_path, ignore=shutil.ignore_patterns("__pycache__"))
    with (package / edited).open("a") as source:
        source.write("\n")
    pending = set(small.pending(PYTHONPATH=tmp_path, **SMALL))
    assert not pending & {"load_data", "fit_baseline", "run_approximation"}
    assert "plot_dataset" in pending
    assert pending & {"fit_forest", "run_theory"} == (set() if "figures" in edited else {"fit_forest", "run_theory"})


def test_the_studies_that_are_targets_of_their_own(small):
    small.snakemake("benchmark", "million", "networks", "structure", "binary_tables", "modules", "calibration", **SMALL)
    assert (pd.read_csv(small.results / "studies/modules/tables/scores.csv")["agreement"] > 0.2).all()
    assert pd.read_csv(small.results / "studies/binary_tables/tables/scores.csv")["test_loglik"].between(-6, 0).all()
    assert pd.read_csv(small.results / "studies/structure/tables/scores.csv")["method"].nunique() == 6
    assert pd.read_csv(small.results / "studies/calibration/tables/scores.csv")["within_limit"].all()
    assert pd.read_csv(small.results / "studies/networks/tables/means.csv")["times_chance"].min() > 1
    default = pd.read_csv(small.results / "studies/benchmark/tables/default.csv", index_col="what")
    assert (default.loc[["default fit", "one-tree vine, tau", "one-tree vine, cxi"], "seconds"] > 0).all()
    tables = small.results / "studies/benchmark/tables"
    speed, facts = pd.read_csv(tables / "speed.csv"), pd.read_csv(tables / "facts.csv")
    assert {"baseline", "matrix", "whole fit", "one-tree vine, hoeffd"} <= set(speed["what"])
    assert np.isfinite(speed["times_baseline"]).all() and facts["value"][0] < 1e-4
    million = pd.read_csv(small.results / "studies/million/tables/atlas.csv").iloc[0]
    assert (
        million["non_zero"] == pytest.approx(0.3, abs=0.05)
        and 1 / 1.5 < million["estimated_gb"] / million["peak_gb"] < 1.5
    )
    atlas = pd.read_csv(tables / "atlases.csv").iloc[0]
    assert atlas["recall"] > 0 and atlas["share_of_exhaustive_gain"] == pytest.approx(1, abs=0.05)
    for released in RELEASES.values():
        assert_has_the_released_files(small.results, released["workflow_files"])
