"""One command, or one entry of the config, from cells to the tables and pictures of a paper."""

import anndata
import made_up
import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import run
from scipy import sparse

from forest_density.cli import main

TABLES = ["modules", "module_traits", "changed_links", "preservation", "enrichment"]
PICTURES = ["module", "module_traits", "activity", "embedding", "changed_links"]
ENTRY = {"transform": "counts", "groups": "donor", "compare": "state", "gene_sets": "sets.gmt"}


@pytest.fixture
def cells(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    state, activities = np.arange(800) % 2, rng.standard_normal((800, 2))
    z = made_up.programmes(rng, activities + [1, 0] * state[:, None], [14, 8], noise=100)
    z[:, 23] = np.where(state, 1, -1) * 0.8 * z[:, 22] + 0.6 * z[:, 23]
    counts = made_up.counts(rng, z, 5, size=2)
    obs = {"state": np.array(["$calm", "<b>hot"])[state], "donor": np.arange(800) // 100, "size": activities[:, 1]}
    obs = pd.DataFrame(obs).rename(index="c{}".format)
    var = pd.DataFrame(index=counts.columns)
    anndata.AnnData(sparse.csr_matrix(counts), obs, var, obsm={"X_umap": activities}).write_h5ad("cells.h5ad")
    obs.rename_axis("cell")[::-1].to_csv("sheet.csv")
    counts.set_axis(obs.index).join(obs).rename_axis("cell").to_csv("cells.csv")
    (tmp_path / "sets.gmt").write_text("=HEAT\t\t" + "\t".join(counts.columns[:12]) + "\n")
    return tmp_path


def assert_has_the_findings(folder, pictures=PICTURES):
    tables = {name: pd.read_csv(folder / f"{name}.csv") for name in TABLES}
    assert tables["modules"].loc[0, ["size", "name"]].tolist() == [14, "'=HEAT"]
    best = tables["module_traits"].query("q_value < 0.01 and effect > 0.3")
    assert set(zip(best["module"], best["trait"], strict=True)) == {(0, "state"), (1, "size")} and best["paired"].all()
    assert tables["changed_links"].query("q_value <= 0.05")[["source", "target"]].values.tolist() == [["g23", "g24"]]
    assert all((folder / f"{name}.png").stat().st_size > 3000 for name in pictures)


@pytest.mark.parametrize(("file", "traits"), [("cells.h5ad", ["sheet.csv"]), ("cells.csv", ["state", "size"])])
def test_the_command(cells, file, traits):
    flags = [word for key, value in ENTRY.items() for word in (f"--{key.replace('_', '-')}", value)]
    assert main(["fit", file, "--out", "out", *flags, "--traits", *traits, "--resamples", "0"]) == 0
    assert_has_the_findings(cells / "out", [name for name in PICTURES if name != "embedding" or file == "cells.h5ad"])
    assert len(pd.read_csv("out/clusters.csv")) == 122 and pd.read_csv("out/activity.csv").shape[0] == 800
    assert "Links that change" in (cells / "out/graph.html").read_text()
    (cells / "out/preservation.csv").write_text("mine")
    again = ["fit", "cells.h5ad", "--out", "out", "--transform", "counts", "--resamples", "0", "--top-variable", "9"]
    assert main(again) == 0
    assert not (cells / "out/module_traits.csv").exists() and (cells / "out/preservation.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--traits donor --covariates donor", "'donor' cannot be tested"),
        ("--traits weight", "traits or compare names 'weight'"),
        ("--compare donor", "must have two levels"),
        ("--gene-sets sheet.csv", "no GMT file"),
        ("--traits size --density kde", "cannot go with"),
    ],
)
def test_a_bad_question_is_refused_before_the_fit(cells, flags, message, capsys):
    assert main(["fit", "cells.h5ad", "--out", "out", *flags.split()]) == 1
    said = capsys.readouterr().err
    assert message in said and "Fitting" not in said and not (cells / "out").exists()


@pytest.mark.slow
def test_the_same_keys_in_the_config(cells):
    assert main(["init", ".", "--quiet"]) == 0
    (cells / "panel.txt").write_text("".join(f"g{at}\n" for at in range(1, 61)))
    entry = ENTRY | {"name": "cells", "path": "cells.h5ad", "traits": ["state", "size"], "variables": "panel.txt"}
    config = {"datasets": [entry], "studies": [], "seeds": 1, "resamples": 0, "methods": ["forest"]}
    (cells / "mine.yaml").write_text(yaml.safe_dump(config | {"plots": {"dpi": 50, "formats": ["png"]}}))
    run("snakemake", "--cores", 2, "--configfile", "mine.yaml", cwd=cells)
    assert_has_the_findings(cells / "results/datasets/cells/forest/modules")
    assert len(pd.read_csv("results/datasets/cells/forest/clusters.csv")) == 60
