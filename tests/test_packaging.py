import sys
import zipfile

import pytest
from helpers import ROOT, run


@pytest.mark.slow
def test_the_wheel_carries_the_workflow_and_the_kernels(tmp_path):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        assert {
            "forest_density/paper/kernels.cu",
            "forest_density/figures/explorer.html",
            "forest_density/template/workflow/Snakefile",
        } <= set(wheel.namelist())
    installed = {"PYTHONPATH": tmp_path / "site"}
    run("forest-density", "init", tmp_path / "work", **installed)
    output = run("snakemake", "--dry-run", "--configfile", "config/small.yaml", cwd=tmp_path / "work", **installed)
    assert "fit_forest" in output.stdout
