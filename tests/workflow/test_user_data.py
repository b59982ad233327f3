import hashlib
import re
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import made_up
import numpy as np
import pandas as pd
import pytest
from helpers import PATH_EDGES, named_edges, run
from scipy import io, sparse

from forest_density import ForestDensity, load
from forest_density.columns.splits import Split
from forest_density.research.job_files import open_records
from forest_density.research.studies.benchmark.atlas import generate_atlas

pytestmark = pytest.mark.slow
MINE = [{"name": "mine", "path": "mine.csv"}]


def test_one_data_set_runs_alone_and_equals_the_estimator(project, chain):
    chain.loc[3, "b"] = np.nan
    chain.to_csv(project.folder / "mine.csv", index=False)
    name = "ge\u0300ne 2"  # a combining accent, as macOS writes it
    project.configure(datasets=[MINE[0] | {"name": name}], methods=["forest", "paper", "glasso"], resamples=2, seeds=2)
    project.snakemake()
    results = project.folder / "results"
    assert [path.name for path in (results / "datasets").iterdir()] == [name] and not (results / "studies").exists()
    model = load(results / f"datasets/{name}/forest/model.npz")
    assert named_edges(model) == PATH_EDGES and model.score(chain) == ForestDensity().fit(chain).score(chain)
    scores = pd.read_csv(results / f"datasets/{name}/scores.csv")
    assert list(scores)[:4] == ["method", "edges", "heldout_loglik", "test_loglik"] and scores["test_loglik_se"][0] > 0
    assert (results / "summary.md").read_text(encoding="utf-8").count("Row 4, column 'b' is missing") == 2


@pytest.mark.filterwarnings("ignore:Constant in the training rows")
def test_counts_in_shards_with_no_splits_give_the_estimators_network(project):
    (atlas := generate_atlas(600, 40, 4)).write(project.folder)
    entry = {"name": "cells", "path": "atlas.h5ad", "transform": "counts", "covariates": ["donor"]}
    project.configure(datasets=[entry], seeds=0, shards=2)
    assert project.pending()["fit_margins"] == 2
    project.snakemake()
    folder = project.folder / "results/datasets/cells"
    alone = ForestDensity(transform="counts", covariates=["donor"]).fit(atlas.table)
    np.testing.assert_allclose(pd.read_csv(folder / "forest/row_scores.csv")["log_density"], alone.row_scores_)
    assert pd.read_csv(folder / "scores.csv")["note"].tolist() == ["Not scored, since seeds is 0."]


def test_counts_in_a_sparse_file_with_regulators(project, rng):
    io.mmwrite(
        project.folder / "matrix.mtx", sparse.coo_array(rng.poisson(np.geomspace(0.5, 9, 12)[:, None], (12, 80)))
    )
    (project.folder / "genes.tsv").write_text("".join(f"id{at}\tg{at}\n" for at in range(12)))
    (project.folder / "factors.txt").write_text("g3\ng7\n")
    project.configure(
        datasets=[{"name": "cells", "path": "matrix.mtx", "transform": "counts", "regulators": "factors.txt"}]
    )
    project.snakemake(target := "results/datasets/cells/forest/ranked_edges.csv")
    assert set(pd.read_csv(project.folder / target)["source"]) == {"g3", "g7"}
    (project.folder / "factors.txt").write_text("g3\n")
    assert project.pending(target) == {"fit_forest": 1}


def test_covariates_from_a_sheet_and_every_score_on_one_scale(project, rng):
    table = made_up.three_donors(rng, 300, 20).rename(index="cell{}".format)
    table.drop(columns="donor").T.to_csv(project.folder / "genes.csv")
    table["donor"].to_csv(project.folder / "sheet.csv")
    entry = {"name": "cells", "path": "genes.csv", "orientation": "variables_in_rows", "transform": "counts"}
    entry |= {"top_variable": 18, "covariates": ["donor"], "sample_sheet": "sheet.csv"}
    project.configure(datasets=[entry], methods=["forest", "kde_paper", "glasso"], shards=2)
    project.snakemake("results/datasets/cells/scores.csv")
    results = project.folder / "results/datasets/cells"
    model = load(results / "forest/model.npz")
    direct = ForestDensity(transform="counts", top_variable=18, covariates=["donor"]).fit(table)
    assert named_edges(model) == named_edges(direct) and model.score(table) == pytest.approx(direct.score(table))
    scores = pd.read_csv(results / "scores.csv", index_col="method")
    leads = scores["test_loglik"].iloc[0] - scores["test_loglik"][1:]  # all are log probabilities of the 18 counts
    assert leads.between(0, 10).all() and scores["edges"].notna().all()
    assert (scores["note"][1:] == "It does not use the covariates.").all()


def test_categories_and_groups_and_the_warnings_on_the_page(project, rng):
    subjects, kinds = np.repeat(np.arange(50), 2), rng.integers(3, size=50).repeat(2)
    table = pd.DataFrame({"kind": np.array(["a", "b", "c"])[kinds], "size": 3 * kinds + rng.standard_normal(100)})
    table.assign(noise=rng.random(100), subject=subjects, note=[f"n{at}" for at in range(100)]).to_csv(
        project.folder / "mine.csv", index=False
    )
    project.configure(datasets=[MINE[0] | {"groups": "subject"}], methods=["forest", "glasso"])
    project.snakemake("results/datasets/mine/scores.csv", "results/datasets/mine/forest/graph.html")
    results = project.folder / "results/datasets/mine"
    assert named_edges(load(results / "forest/model.npz")) == {("kind", "size")}
    scores = pd.read_csv(results / "scores.csv", index_col="method")
    on_numbers = scores.loc[["glasso", "forest_numeric"]]
    assert on_numbers["note"].str.contains("numeric columns").all()
    assert np.ptp(on_numbers["test_loglik"]) < 0.1 < np.ptp(scores["test_loglik"])  # the category has its own score
    page = (results / "forest/graph.html").read_text(encoding="utf-8")
    assert "100 samples" in page and "'note' (identifiers" in page
    train, heldout, test = open_records(Split, results / "work/splits.npz")[0]
    assert len(test) and not set(subjects[test]) & set(subjects[np.append(train, heldout)])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"datasets": [{"name": "mine", "path": "absent.csv"}]}, "absent.csv, which does not exist"),
        ({"datasets": MINE, "model": {"gridsize": 64}}, "unknown key 'gridsize'. Did you mean 'grid_size'?"),
        ({"datasets": [MINE[0] | {"transfrom": "log"}]}, "unknown key 'transfrom'"),
        ({"datasets": [MINE[0] | {"name": "../up"}]}, "'../up' is not allowed"),
        ({"datasets": MINE * 2}, "Two data sets"),
        ({"datasets": MINE}, "mine.csv: line 3, column 'b' holds 'high'"),
    ],
)
def test_faults_get_a_message_and_no_traceback(project, settings, message):
    (project.folder / "mine.csv").write_text("a,b\n1,2\n3,high\n5,6\n")
    project.configure(**settings)
    done = project.snakemake(check=False)
    assert done.returncode and message in done.stdout and not re.search("Traceback|^  File ", done.stdout, re.M)


@pytest.mark.parametrize("snakefile", ["Snakefile", "workflow/Snakefile"])
def test_the_default_run_says_what_it_skips(project, snakefile):
    output = run("snakemake", "--dry-run", "--snakefile", snakefile, cwd=project.folder).stdout
    assert "Skipped data set arabidopsis" in output and "download=true" in output
    assert "run_hapmap_synthetic" in output and "run_benchmark" not in output and "download_source" not in output


def test_arabidopsis_from_the_original_file(project, shared):
    project.configure(datasets=[{"name": "arabidopsis", "source": "arabidopsis"}])
    project.snakemake(FOREST_DENSITY_DATA=shared / "data/native")
    assert ("HDS", "MECPS") in named_edges(load(project.folder / "results/datasets/arabidopsis/forest/model.npz"))
    assert "Wille et al." in (project.folder / "results/summary.md").read_text(encoding="utf-8")


def test_downloads_happen_only_on_request_and_are_checked(project, chain, tmp_path):
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *arguments):
            requests.append(self.path)

    content, kept = chain.to_csv(index=False).encode(), project.folder / "resources/served/t.csv"
    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            source = {"file": "t.csv", "url": f"http://127.0.0.1:{server.server_port}/t.csv", "credit": "Generated."}
            sources = {"served": source | {"sha256": hashlib.sha256(content).hexdigest()}}
            project.configure(datasets=[{"name": "mine", "source": "served"}], sources=sources)
            fetch = partial(
                project.snakemake, "--until", "load_data", "--config", "download=true", no_proxy="127.0.0.1"
            )

            assert "Skipped data set mine" in project.snakemake().stdout and not requests
            assert "download=true" in (project.folder / "results/summary.md").read_text(encoding="utf-8")
            (tmp_path / "t.csv").write_bytes(content[:-40])
            assert "checksum" in fetch(check=False).stdout and not kept.exists()
            (tmp_path / "t.csv").write_bytes(content)
            fetch()
        finally:
            server.shutdown()
    assert kept.read_bytes() == content
    assert "load_data" not in project.pending()
    kept.write_bytes(content[:-40])
    assert "checksum" in project.snakemake(check=False).stdout
