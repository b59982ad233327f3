"""Methods of a user's own, and sweeps, in a folder that `init` laid out."""

import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import copy_of_the_package, require, run
from scipy.stats import multivariate_normal

from forest_density.research.datasets import load, make_splits
from forest_density.research.pipeline.script_methods import AT_THE_VALUES, Written, write_script_method, write_splits
from forest_density.research.recovery import path_of_ranking

pytestmark = pytest.mark.slow
DATA = [{"name": "toy", "generate": "gaussian", "rows": 300, "test_rows": 100, "variables": 8}]
RIDGE = {"script": "config/methods/ridge.py", "parameters": {"ridge": 0.05, "threshold": [0.05, 0.2]}}
OPTIONS = {
    "ridge": RIDGE,
    "shrunk": {"script": "config/methods/shrunk.R", "parameters": {"shrink": 0.1}},
    "glasso": {"parameters": {"penalty": [0.05, 0.4]}},
    "forest_alone": {"parameters": {"selection": ["prune", "heldout"]}},
}
ROWS = ["forest", "refit_glasso", "ridge~threshold=0.05", "ridge~threshold=0.2", "shrunk"]
ROWS += ["glasso~penalty=0.05", "glasso~penalty=0.4", "forest_alone~selection=prune", "forest_alone~selection=heldout"]
FITS = {"fit_forest", "fit_other_forest", "fit_baseline", "run_ridge_script", "run_shrunk_script", "load_data"}


def configure(project, **changed):
    methods = ["forest", "refit_glasso", *OPTIONS | changed]
    project.configure(datasets=DATA, methods=methods, method_options=OPTIONS | changed)


@pytest.fixture(scope="module")
def finished(make_project):
    require(shutil.which("Rscript"), "r", "needs R")
    configure(project := make_project())
    project.output = run("snakemake", "--configfile", "mine.yaml", cwd=project.folder).stdout  # on all cores
    project.results = project.folder / "results/datasets/toy"
    return project


@pytest.mark.xdist_group("methods")
def test_scripts_and_sweeps_are_in_the_scores_and_the_figures(finished):
    scores = pd.read_csv(finished.results / "scores.csv", index_col="method")
    assert list(scores.index) == ROWS and list(scores)[-1] == "seconds" and (scores["seconds"] > 0).all()
    assert scores[["test_loglik", "f1"]].notna().all().all()
    assert scores["edges"]["ridge~threshold=0.05"] > scores["edges"]["ridge~threshold=0.2"]
    assert scores["test_loglik"]["glasso~penalty=0.05"] > scores["test_loglik"]["glasso~penalty=0.4"] + 0.5
    train, test = (pd.read_csv(finished.results / f"work/splits/0/{part}.csv") for part in ("train", "test"))
    shrunk = 0.9 * train.cov() + 0.1 * np.diag(train.var())
    assert scores["test_loglik"]["shrunk"] == pytest.approx(
        multivariate_normal(train.mean(), shrunk).logpdf(test).mean()
    )

    recovery = pd.read_csv(finished.results / "recovery.csv")
    assert recovery.loc[recovery["chosen"], "method"].tolist() == [*ROWS, "direct"]
    direct = recovery.query("method == 'direct' and chosen")
    assert direct["edges"].item() == len(pd.read_csv(finished.results / "forest/network.csv"))
    lasso = recovery.query("method == 'refit_glasso'")
    assert lasso["edges"].max() > lasso.query("chosen")["edges"].item()  # its path goes on beyond its choice
    summary = (finished.folder / "results/summary.md").read_text(encoding="utf-8")
    assert "threshold=0.2" in summary and "figures/recovery.png" in summary and "figures/methods.png" in summary


@pytest.mark.xdist_group("methods")
def test_a_run_says_nothing_of_studies_that_were_not_asked_for(finished):
    summary = (finished.folder / "results/summary.md").read_text(encoding="utf-8")
    assert "Skipped" not in finished.output + summary and "claims" not in summary
    assert pd.read_csv(finished.folder / "results/claims.csv").empty
    done = finished.snakemake("binary_tables", check=False)
    assert done.returncode and "The study binary_tables cannot run" in done.stdout and "Traceback" not in done.stdout


@pytest.mark.xdist_group("methods")
def test_a_change_reruns_that_method_alone(finished, tmp_path):
    def fits(**variables):
        return {rule: count for rule, count in finished.pending(**variables).items() if rule in FITS}

    configure(finished, glasso={"parameters": {"penalty": [0.05, 0.1, 0.4]}})
    assert fits() == {"fit_baseline": 1}
    configure(finished, ridge=RIDGE | {"parameters": RIDGE["parameters"] | {"ridge": 0.1}})
    assert fits() == {"run_ridge_script": 4}
    configure(finished)
    package = copy_of_the_package(tmp_path, ignore=shutil.ignore_patterns("__pycache__"))
    with (package / "research/methods/registry.py").open("a") as registry:
        registry.write('METHODS["new"] = Method("New", function="gaussians:glasso")\n')
        registry.write('METHODS["refit_glasso"] = METHODS["refit_glasso"]._replace(final_fit_holds_out=False)\n')
    assert fits(PYTHONPATH=tmp_path) == {"fit_baseline": 1}
    with (finished.folder / "config/methods/shrunk.R").open("a") as script:
        script.write("# edited\n")
    assert fits() == {"run_shrunk_script": 2}


NO_EDGES = "open(snakemake.output.edges, 'w').write('source,target,weight\\n')\n"
FAULTS = {
    "fails": ("raise SystemExit(3)", "The script {} failed"),
    "columns": ("open(snakemake.output.edges, 'w').write('from,to\\n')", "{} must write the columns source, target"),
    "rows": (NO_EDGES + "open(snakemake.output.scores, 'w').write('log_density\\n-1\\n')", "{} wrote 1 rows"),
    "silent": ("", "{} did not write output.edges"),
}


def test_a_faulty_script_is_named_and_one_without_a_density_is_none(project):
    scripts = {name: code for name, (code, _) in FAULTS.items()} | {"graph_only": NO_EDGES}
    for name, code in scripts.items():
        (project.folder / f"{name}.py").write_text(code)
    options = {name: {"script": f"{name}.py"} for name in scripts}
    project.configure(datasets=DATA, methods=["forest", *scripts], method_options=options)
    done = project.snakemake(*(f"results/datasets/toy/{name}/trials.csv" for name in scripts), "-k", check=False)
    for name, (_, message) in FAULTS.items():
        assert message.format(project.folder / f"{name}.py") in done.stdout.partition("Error")[2]
        assert not (project.folder / f"results/datasets/toy/{name}/trials.csv").exists()
    trial = pd.read_csv(project.folder / "results/datasets/toy/graph_only/trials.csv").iloc[0]
    assert done.returncode and trial["edges"] == 0 and np.isnan(trial["test_loglik"])


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("mine", {}, "methods lists 'mine', which is none of ours"),
        ("mine", {"script": "absent.py"}, "The script of 'mine', absent.py, does not exist"),
        ("glasso", {"parameters": {"penalti": 1}}, "Did you mean 'penalty'?"),
        ("forest_alone", {"parameters": {"bandwidth_scale": [1, -1]}}, "bandwidth_scale[1]: -1 is less than"),
    ],
)
def test_bad_options_are_refused(project, method, options, message):
    project.configure(datasets=DATA, methods=["forest", method], method_options={method: options})
    done = project.snakemake("--dry-run", check=False)
    assert done.returncode and message in done.stdout and "Traceback" not in done.stdout


def test_jobs_still_limits_the_cores_and_threads_follow_the_work(project, rng):
    pd.DataFrame(rng.random((2000, 10))).to_csv(project.folder / "small.csv", index=False)  # 400 KB
    wide = {"name": "wide", "generate": "expression", "rows": 2000, "variables": 5000}
    for entry, threads in (({"name": "small", "path": "small.csv"}, None), (wide, "8")):
        project.configure(datasets=[entry])
        job = project.snakemake("--dry-run", "--cores", 64).stdout.partition("rule fit_forest:")[2].partition("\n\n")[0]
        assert yaml.safe_load(job.partition("threads:")[2].partition("\n")[0]) == (threads and int(threads))
    printed = run("snakemake", "-j1", "--configfile", "mine.yaml", "--until", "judge_claims", cwd=project.folder).stdout
    assert "Provided cores: 1 " in printed


@pytest.mark.parametrize("kept", [["rating", "=odd name", "kind"], ["kind", "other"]])
def test_a_script_gets_gaps_and_categories_and_may_list_an_edge_twice(tmp_path, rng, kept):
    table = pd.DataFrame({"rating": rng.integers(5, size=80), "=odd name": rng.standard_normal(80)})
    table = table.mask(rng.random(table.shape) < 0.1).assign(kind=rng.choice(["a", "b"], 80), other=["u", "v"] * 40)
    table[kept].to_csv(tmp_path / "in.csv", index=False)
    data = load({"path": str(tmp_path / "in.csv"), "categorical": sorted({"kind", "other"} & {*kept})})
    splits = make_splits(80, {"test_fraction": 0.25, "heldout_fraction": 0.5}, seeds=1, groups=None, variables=5)
    write_splits(data, splits, 0.5, [[tmp_path / f"{part}{at}.csv" for part in "abc"] for at in range(2)])
    names, run_of_it = list(test := pd.read_csv(tmp_path / "c0.csv")), Written(*(tmp_path / name for name in "est"))
    assert test.shape == (20, len(kept)) and set(test["kind"]) == {"a", "b"}

    pd.DataFrame({"source": names[:2], "target": names[1::-1], "weight": [1, -2]}).to_csv(run_of_it.edges)
    run_of_it.scores.write_text("log_density\n" + "-3\n" * 20)
    run_of_it.timing.write_text("s\n1.5\n")
    write_script_method(tmp_path, "mine.R", data, splits, [run_of_it] * 2)
    trial = pd.read_csv(tmp_path / "trials.csv").iloc[0]
    assert trial[["edges", "test_loglik", "seconds"]].tolist() == pytest.approx([1, -3, 1.5], abs=1e-6)
    assert (trial["note"] == AT_THE_VALUES) == ("rating" in kept)
    assert pd.read_csv(tmp_path / "edges.csv")["weight"].tolist() == [-2]


def test_the_path_of_a_ranking():
    path = path_of_ranking(np.array([[1, 0], [0, 2], [2, 3]]), truth=np.array([[0, 1], [2, 3], [1, 3], [0, 3]]))
    np.testing.assert_allclose(path, [[1, 1, 0.25], [2, 0.5, 0.25], [3, 2 / 3, 0.5]])
