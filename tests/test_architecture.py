import ast
import inspect

from helpers import ROOT, python

import forest_density

PACKAGE = ROOT / "src/forest_density"
# A part may import itself and the parts before it.
LAYERS = ["support", "tables", "columns", "margins", "graphs", "dependence", "density", "unusual", "paper"]
LAYERS += ["fitting", "network", "rows", "storage", "model", "figures", "cli", "research"]
LEVEL = {part: level for level, part in enumerate(LAYERS)}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (item.name.split(".") for item in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), item.name] for item in node.names)


def test_imports_point_one_way():
    faults = []
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("*.py")):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for top, *rest in imports(path):
            ours = top == "forest_density" and rest and rest[0] not in (own, "__version__")
            if top == "snakemake" or (ours and LEVEL.get(rest[0], len(LAYERS)) >= LEVEL[own]):
                faults.append((str(path), top, *rest))
    assert not faults


def test_the_fit_command_loads_only_what_it_needs(chain, tmp_path):
    chain.to_csv(tmp_path / "in.csv", index=False)
    code = "import sys; from forest_density.cli import main; main('fit in.csv --out out --quiet'.split())"
    loaded = python(f"{code}; print(*sys.modules)", cwd=tmp_path).split()
    assert "forest_density.fitting.fit" in loaded
    unwanted = "forest_density.research", "snakemake", "anndata"
    assert [name for name in loaded if name.startswith(unwanted)] == []


def test_the_public_surface():
    assert forest_density.__all__ == [
        "ForestDensity",
        "ForestImputer",
        "chow_liu",
        "load",
        "mutual_information",
        "read_table",
        "restricted_forest",
    ]
    assert all(inspect.getdoc(getattr(forest_density, name)) for name in forest_density.__all__)
