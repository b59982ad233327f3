"""The workflow inside another, and the environment files of its rules."""

import ast
import re
import shutil
import sys
from importlib.metadata import packages_distributions
from types import SimpleNamespace

import pytest
import yaml
from helpers import ROOT, run

from forest_density.research.catalog import study_modules
from forest_density.research.methods.registry import METHODS
from forest_density.research.pipeline.code import files_used
from forest_density.research.pipeline.job import CODE_VARIABLE, job

HOST = """
import lib

settings = dict(seeds=1, resamples=0, methods=["forest"], plots=dict(dpi=40), studies=["approximation"])
settings["datasets"] = [dict(name="toy", generate="gaussian", rows=60, variables=4)]
settings["study_options"] = dict(approximation=dict(graphs=1, variables=4))

module forests:
    snakefile: gitfile("{repository}", path="workflow/Snakefile", tag="v1")
    config: settings

use rule * from forests as forests_*

rule mine:
    default_target: True
    input: rules.forests_all.input
"""


@pytest.mark.slow
def test_as_a_module_from_git_in_a_host_with_its_own_lib(tmp_path_factory, tmp_path):
    repository = tmp_path_factory.mktemp("repository")
    for part in ("config", "envs", "workflow"):
        shutil.copytree(ROOT / part, repository / part)
    git = "git", "-c", "user.name=test", "-c", "user.email=test@example.org"
    for command in ("init -q", "add .", "commit -qm workflow", "tag v1"):
        run(*git, *command.split(), cwd=repository)
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/__init__.py").touch()
    (tmp_path / "Snakefile").write_text(HOST.format(repository=repository))
    run("snakemake", "--cores", 2, cwd=tmp_path, XDG_CACHE_HOME=tmp_path / "cache")
    assert "toy: only Forest + residual has a score" in (tmp_path / "results/summary.html").read_text(encoding="utf-8")


def third_party(path):
    """What a file imports, also by name. PyTorch and Zuko are an extra whose absence only skips a method."""
    text = path.read_text(encoding="utf-8")
    names = re.findall(r'(?:library|import_module|find_spec)\("(\w+)', text)
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names += [node.module] if isinstance(node, ast.ImportFrom) else [item.name for item in node.names]
    return {name.partition(".")[0] for name in names} - {*sys.stdlib_module_names, "forest_density", "torch", "zuko"}


@pytest.mark.parametrize("name", ["cpu", "gpu"])
def test_an_environment_has_what_its_rules_import(name):
    *conda, pip = yaml.safe_load((ROOT / f"envs/{name}.yaml").read_text())["dependencies"]
    assert all(re.fullmatch(r"[\w-]+[>=]?=[\d.]+|pip", item) for item in (*conda, *pip["pip"]))
    listed = {re.match(r"[\w-]+", item)[0].removesuffix("-base") for item in (*conda, *pip["pip"])}
    listed.add("llvmlite")  # numba's own
    rules = "".join(path.read_text() for path in (ROOT / "workflow/rules").glob("*.smk"))
    scripts = re.findall(rf'envs/{name}\.yaml".*?SCRIPT\.format\("(\w+)', rules, re.S)
    assert "run_study" in scripts
    by_name = [*study_modules("run"), *study_modules("figures"), *(method.module for method in METHODS.values())]
    files = {path for script in scripts for path in files_used(script, *by_name) if path.suffix == ".py"}
    owners = packages_distributions()
    needed = {
        owners.get(module, [module])[0].lower().replace("_", "-") for path in files for module in third_party(path)
    }
    assert "rdata" in needed and needed - listed == ({"cupy"} if name == "cpu" else set())


def test_an_environment_finds_the_code_of_the_run_and_a_job_refuses_any_other(tmp_path, monkeypatch, capsys):
    run(sys.executable, "-m", "venv", "--without-pip", environment := tmp_path / "shared")
    run("bash", ROOT / "envs/cpu.post-deploy.sh", CONDA_PREFIX=environment)
    where = "import importlib.util as u; print(u.find_spec('forest_density').origin)"
    for checkout in (tmp_path / "first", tmp_path / "second"):
        (checkout / "forest_density").mkdir(parents=True)
        (module := checkout / "forest_density/__init__.py").touch()
        assert run(environment / "bin/python", "-c", where, **{CODE_VARIABLE: checkout}).stdout.strip() == str(module)
    assert (ROOT / "envs/gpu.post-deploy.sh").read_text() == (ROOT / "envs/cpu.post-deploy.sh").read_text()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(CODE_VARIABLE, str(checkout))
    with pytest.raises(SystemExit), job(SimpleNamespace(rule="fit", wildcards=[], log=["log"], output=["a"])):
        pass
    assert f"the run is that of {checkout}" in capsys.readouterr().err
