import json
import os
import shutil
import subprocess
import sys
import warnings
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from forest_density import ForestDensity
from forest_density.columns.inputs import as_input
from forest_density.fitting.plan import Plan
from forest_density.fitting.scored import score_rows
from forest_density.fitting.training import Training
from forest_density.support.settings import Settings

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
# What each released commit offered. Every later release keeps it.
RELEASES = {path.stem[8:]: json.loads(path.read_text()) for path in sorted(ROOT.glob("tests/fixtures/surface_*.json"))}
PATH_EDGES = {("a", "b"), ("b", "c"), ("c", "d")}


def require(condition, need, reason):
    """Skip without something optional, unless FOREST_DENSITY_REQUIRE lists it."""
    if not condition:
        required = need in os.environ.get("FOREST_DENSITY_REQUIRE", "").split(",")
        (pytest.fail if required else pytest.skip)(reason)


def environment(**extra):
    inherited = {key: value for key, value in os.environ.items() if key != "FOREST_DENSITY_DATA"}
    return inherited | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"} | {k: str(v) for k, v in extra.items()}


def run(*command, cwd=None, check=True, **variables):
    done = subprocess.run(
        [str(part) for part in command],
        cwd=cwd,
        env=environment(**variables),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=600,
    )
    assert not check or done.returncode == 0, done.stdout
    return done


def python(code, **variables):
    return run(sys.executable, "-c", code, **variables).stdout


def copy_of_the_package(folder, **options):
    """As a wheel lays it out, to be edited and put on PYTHONPATH."""
    package = shutil.copytree(ROOT / "src/forest_density", folder / "forest_density", **options)
    for part in ("config", "envs", "workflow"):
        shutil.copytree(ROOT / part, package / "template" / part)
    return package


def assert_has_the_released_files(folder, files):
    """A table keeps its columns, in their order and ahead of any new ones. A record keeps its keys."""
    for name, columns in files.items():
        assert (folder / name).is_file(), name
        if name.endswith("row_scores.csv"):  # the changelog names this break: the surprise has moved to the front
            assert set(columns) <= set(pd.read_csv(folder / name)), name
        elif name.endswith(".csv"):
            assert list(pd.read_csv(folder / name))[: len(columns)] == columns, name
        elif name.endswith(".json"):
            assert set(columns) <= set(json.loads((folder / name).read_text())), name


def named_edges(model):
    return {tuple(sorted(edge)) for edge in model.to_networkx().edges}


def training_of(table, **settings):
    return Training.of(as_input(table), None, Settings(**settings))


@contextmanager
def planned(**choices):
    """Within this, every plan has these choices, whatever the table's size. One may be a function of the plan."""
    original = Plan.of

    def of(size, settings):
        plan = original(size, settings)
        if not settings.residual and settings.groups == ["none"]:  # the law of the covariates
            return plan
        changed = {name: choice(plan) if callable(choice) else choice for name, choice in choices.items()}
        return replace(plan, **changed)

    with mock.patch.object(Plan, "of", of):
        yield


@contextmanager
def expecting(message):
    """For a fixture that several tests share. A test's own mark would hold only if it happened to come first."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message)
        yield


def with_means(model):
    """The same fit, but a column of two codes is imputed by its mean too."""
    schema = model._fitted.schema
    schema = replace(schema, numbers=schema.numbers.knowing(binary=False))
    return ForestDensity()._set_fitted(replace(model._fitted, schema=schema))


def with_one_part(model, part):
    """The same fit, with all the weight on the "regressions" or on the "mixture"."""
    whole = model._fitted.density
    components = whole.mixture.components if part == "mixture" else []
    total = sum(each.weight for each in components)
    mixture = replace(whole.mixture, components=[each._replace(weight=each.weight / total) for each in components])
    density = replace(whole, networks=[whole.networks[0]._replace(weight=float(not components))], mixture=mixture)
    return ForestDensity()._set_fitted(replace(model._fitted, density=density))


def with_every_part():
    """Within this, a fit keeps each part of the density, even if the others leave it little to add."""
    return mock.patch("forest_density.density.fit.MIN_GAIN", -np.inf)


def dependence_of(table, **settings):
    return score_rows(training_of(table, **settings)).dependence(2)


def awkward(kind, n=120, d=6, seed=0):
    """Dependent columns of a shape that strains a quadrature rule."""
    rng = np.random.default_rng(seed)
    z = 0.8 * rng.standard_normal((n, 1)) + 0.6 * rng.standard_normal((n, d))
    if kind == "outlier":
        z[0, :3] = 1e4, -1e4, 3e3
        return z
    return {
        "heavy": z / np.abs(rng.standard_normal((n, d))),
        "skewed": np.exp(2 * z),
        "lumps": 3 * np.sign(z) + 0.2 * rng.standard_normal((n, d)),
        "zeros": np.maximum(z - 1, 0),
        "counts": rng.poisson(np.exp(np.minimum(z, 3))).astype(float),
        "gaps": np.where(rng.random((n, d)) < 0.2, np.nan, z),
    }.get(kind, z)


AWKWARD = ("normal", "heavy", "skewed", "lumps", "zeros", "counts", "outlier", "gaps")


def cells(column, count):
    """Midpoints and widths: even over the data, then growing into the tails. The model has no say in them."""
    low, high, sd = column.min(), column.max(), column.std()
    tail = sd * np.geomspace(0.2 / count, 300, count // 3)
    bounds = np.unique(np.concatenate([low - tail, np.linspace(low, high, count), high + tail]))
    return (bounds[1:] + bounds[:-1]) / 2, np.diff(bounds)


def integrate(model, X, row, count):
    """The points, and the mass at each, of a grid over the entries of `row` that are NaN."""
    axes = [cells(X[:, v], count) if np.isnan(value) else ([value], [1.0]) for v, value in enumerate(row)]
    points, widths = (np.stack(np.meshgrid(*parts), axis=-1).reshape(-1, len(row)) for parts in zip(*axes, strict=True))
    return points, np.exp(model.score_samples(points)) * widths.prod(axis=1)
