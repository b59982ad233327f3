import io
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import PATH_EDGES, ROOT, named_edges, run

import forest_density
from forest_density import load, read_table
from forest_density.cli import fit, main
from forest_density.research.job_files import read_csv
from forest_density.support.files import sha256

QUICK = ["--resamples", "2"]


@pytest.fixture
def table(chain, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    positive = np.exp(chain).set_axis([f"s{row}" for row in chain.index])
    positive.to_csv("in.csv")
    return positive


def printed(capsys, *arguments):
    capsys.readouterr()
    assert main(arguments) == 0
    return pd.read_csv(io.StringIO(capsys.readouterr().out))


def test_fit_says_what_it_read_and_writes_everything(table, tmp_path, capsys):
    table.T.to_csv("genes.csv")
    assert main(["fit", "genes.csv", "--out", "out", "--orientation", "variables_in_rows", *QUICK]) == 0
    assert "200 samples (s0, s1, s2 and 197 more) of 5 variables (a, b, c" in capsys.readouterr().err
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == sorted(
        [*fit.FILES, "module.pdf", "module.png"]
    )
    edges = read_csv("out/edges.csv")
    assert list(edges) == ["source", "target", "weight", "confidence", "sign", "gain", "q_value", "q_direct"]
    assert set(zip(edges["source"], edges["target"], strict=True)) == PATH_EDGES == named_edges(load("out/model.npz"))
    assert read_csv("out/clusters.csv")["size"].tolist() == [4, 4, 4, 4, 1]
    record = json.loads((tmp_path / "out/run.json").read_text())
    assert record["inputs"]["genes.csv"]["sha256"] == sha256("genes.csv")
    assert record["versions"]["numpy"] == np.__version__ and record["backend"] and record["config"]["seed"] == 0


def test_later_commands_repeat_the_preparation(table, capsys):
    main(["fit", "in.csv", "--out", "out", "--transform", "log", "--standardize", *QUICK])
    table.iloc[:20, ::-1].assign(other=1.0).to_csv("new.csv")
    expected = load("out/model.npz").score_samples(table)[:20]
    np.testing.assert_allclose(printed(capsys, "score", "out", "new.csv")["log_density"], expected)

    low, high = (printed(capsys, "sample", "out", "-n", "300", "--given", f"a={value}") for value in (0.2, 5))
    assert (high["a"] == 5).all() and (low > 0).all().all() and high["b"].median() > 5 * low["b"].median()

    holed = table.copy()
    holed.iloc[:40, 1] = np.nan
    holed.to_csv("holed.csv")
    assert main(["impute", "out/model.npz", "holed.csv", "--out", "filled.csv"]) == 0
    filled = read_table("filled.csv")
    pd.testing.assert_frame_equal(filled.where(holed.notna()), holed, check_exact=True)
    assert np.log(filled["b"][:40]).corr(np.log(table["b"][:40])) > 0.7


def test_odd_names_stay_text(table):
    names = ["=SUM(A1)", "<b>&", "$x_1", "NA", "基因"]
    table.set_axis(names, axis=1).to_csv("odd.csv")
    assert main(["fit", "odd.csv", "--out", "out", *QUICK]) == 0
    assert list(nx.read_graphml("out/graph.graphml")) == names
    assert "'=SUM(A1)" in pd.read_csv("out/edges.csv").to_numpy()
    assert main(["sample", "out", "--out", "draws.csv"]) == 0
    assert list(read_table("draws.csv")) == names


def test_one_thread_and_two_write_the_same_files(table):
    for threads in "12":
        main(["fit", "in.csv", "--out", threads, "--threads", threads, *QUICK])
    assert all(sha256(f"1/{name}") == sha256(f"2/{name}") for name in ("edges.csv", "model.npz"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit absent.csv --out out", "no file at absent.csv"),
        ("fit in.csv --out in.csv/out", "Cannot write"),
        ("fit in.csv --out out --top-variable 0", "top_variable"),
        ("fit edges.csv --out .", "would overwrite the input"),
        ("score in.csv in.csv", "not a forest-density model"),
    ],
)
def test_errors_are_one_line_with_exit_code_one(table, capsys, arguments, message):
    assert main([*arguments.split(), "--quiet"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("Error:") and message in line


@pytest.mark.parametrize(("fault", "code"), [(OSError(28, "No space left on device"), 1), (KeyboardInterrupt(), 130)])
def test_a_failed_fit_leaves_the_last_results_alone(table, tmp_path, monkeypatch, fault, code):
    def fail(*arguments):
        raise fault

    main(["fit", "in.csv", "--out", "out", *QUICK])
    before = {path: sha256(path) for path in (tmp_path / "out").iterdir()}
    monkeypatch.setattr(fit, "save", fail)
    assert main(["fit", "in.csv", "--out", "out", "--max-tree-edges", "1", *QUICK]) == code
    assert {path: sha256(path) for path in (tmp_path / "out").iterdir()} == before


def test_init_overwrites_nothing(tmp_path, capsys):
    assert main(["init", str(tmp_path)]) == main(["init", str(tmp_path)]) == 0
    (tmp_path / "config/config.yaml").write_text("mine")
    assert main(["init", str(tmp_path)]) == 1
    assert "config.yaml" in capsys.readouterr().err and (tmp_path / "config/config.yaml").read_text() == "mine"


def test_the_installed_command():
    assert run("forest-density", "--version").stdout.split() == ["forest-density", forest_density.__version__]
    manual = run("forest-density", "fit", "--help").stdout
    places = [manual.index(text) for text in ("--covariates", "--orientation", "--sep", "the paper's", "--grid-size")]
    assert max(places[:2]) < manual.index("more about") < places[2] < places[3] < places[4]
    assert run("forest-density", "fit", check=False).returncode == 2


def test_init_leaves_the_packages_own_rules_alone(capsys):
    assert main(["init", str(ROOT)]) == 1 and "own rules" in capsys.readouterr().err
