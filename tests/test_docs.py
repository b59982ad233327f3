import re

import pandas as pd
import pytest
import yaml
from helpers import ROOT, python, run

from forest_density.research.catalog import STUDIES
from forest_density.research.claims import judge

PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "CHANGELOG.md",
    ROOT / "config/README.md",
    ROOT / "results/README.md",
    *sorted(ROOT.glob("docs/*.md")),
]


def run_examples(page, folder):
    """Blocks marked `python` and `sh`, in order. Those marked `console` install or run everything, and are left out."""
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)
    assert blocks
    for language, code in blocks:
        python(code, cwd=folder) if language == "python" else run("bash", "-euc", code, cwd=folder)


def test_the_readme(tmp_path):
    run_examples("README.md", tmp_path)
    assert len(pd.read_csv(tmp_path / "cancer/edges.csv")) > 20


def test_the_api_page(tmp_path):
    run_examples("docs/api.md", tmp_path)
    assert (tmp_path / "walk.npz").is_file()


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    run_examples("docs/tutorial.md", tmp_path)
    for edges in ("fit/edges.csv", "study/results/datasets/mine/forest/edges.csv"):
        assert set(pd.read_csv(tmp_path / edges).eval("source + target", engine="python")) == {"AB", "AC", "DE"}
    assert pd.read_csv(tmp_path / "clusters/clusters.csv")["size"].max() <= 3
    best = pd.read_csv(tmp_path / "top20.csv")[["source", "target", "sign"]][:3]
    assert set(best.itertuples(index=False)) == {("TF1", "up1", 1), ("TF1", "up2", 1), ("TF2", "down", -1)}
    assert pd.read_csv(tmp_path / "people/edges.csv")[["source", "target"]].values.tolist() == [["job", "pay"]]
    assert pd.read_csv(tmp_path / "filled.csv").notna().all().all()


@pytest.mark.slow
def test_the_page_on_modules(tmp_path):
    run_examples("docs/modules.md", tmp_path)
    modules = pd.read_csv(tmp_path / "findings/modules.csv").dropna().set_index("name")["module"]
    assert set(modules.index) == {"growth", "defence", "storage"}
    related = pd.read_csv(tmp_path / "findings/module_traits.csv").query("q_value <= 0.05")
    found = set(related[["module", "trait", "paired"]].itertuples(index=False))
    assert found == {(modules["defence"], "treatment", True), (modules["storage"], "age", False)}
    changed = pd.read_csv(tmp_path / "findings/changed_links.csv").query("q_value <= 0.05")
    assert {*changed.iloc[0][["source", "target"]]} == {"kinase", "target"}
    assert (tmp_path / "annotated.h5ad").is_file()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)(?:#[\w-]+)?\)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_every_config_key_and_claim_is_documented():
    manual = (ROOT / "config/README.md").read_text(encoding="utf-8")
    assert [key for key in yaml.safe_load((ROOT / "config/config.yaml").read_text()) if f"`{key}`" not in manual] == []
    paper = (ROOT / "docs/paper.md").read_text(encoding="utf-8")
    assert [text for text in judge({}, STUDIES)["paper"] if text not in paper] == []
