"""The speed of the default model on all the rows of a table: beside the baseline, the vine, and its own parts."""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from forest_density.columns.splits import Split
from forest_density.dependence.pairs import Dependence
from forest_density.dependence.screen import FEATURES, Screen
from forest_density.dependence.significance import Sampling
from forest_density.figures.explorer import Run, write_explorer
from forest_density.figures.modules import ModuleMap
from forest_density.figures.scatters import scatter_sheet
from forest_density.figures.style import save, styled
from forest_density.fitting.link_search import LinkSearch
from forest_density.fitting.plan import PARTNERS
from forest_density.margins.scores.table import empirical_scores
from forest_density.model.estimator import ForestDensity
from forest_density.network.edges import edge_table
from forest_density.network.modules import member_table, rising_table
from forest_density.research.datasets import Dataset
from forest_density.research.methods import vines
from forest_density.research.methods.registry import METHODS
from forest_density.research.studies.benchmark.baseline import baseline_matrix, median_seconds
from forest_density.research.studies.benchmark.command import run_fit
from forest_density.support.files import write_csv
from forest_density.support.parallel import one_blas_thread

_START_UP = [sys.executable, "-c", "import forest_density.cli.fit"]

Work = Callable[[], object]


def default_speed(data: Dataset, subset: int, repeats: int, n_jobs: int) -> tuple[pd.DataFrame, dict[str, float]]:
    table, (n, d) = pd.DataFrame(data.values, columns=data.names), data.values.shape
    some, more = (data.values[:, np.linspace(0, d - 1, min(count, d)).astype(int)] for count in (subset, 4 * subset))

    def fit(threads: int, residual: bool = True) -> ForestDensity:
        return ForestDensity(residual=residual, backend="cpu", n_jobs=threads).fit(table)

    entries: dict[str, tuple[Work, int, int]] = {  # work, columns timed, threads
        "baseline": (partial(baseline_matrix, some), some.shape[1], 1),
        "default fit": (partial(fit, n_jobs), d, n_jobs),
        "default fit, one thread": (partial(fit, 1), d, 1),
        "forest alone": (partial(fit, n_jobs, False), d, n_jobs),
    }
    for criterion in ("tau", "cxi") if not METHODS["one_tree_vine"].missing_package else ():
        vine = partial(vines.fit_vine, Split(more, more[:0], more[:0]), n_jobs, 1, criterion)
        entries[f"one-tree vine, {criterion}"] = vine, more.shape[1], n_jobs
    square = np.random.default_rng(0).random((min(2048, 8 * d),) * 2, dtype=np.float32)
    scores = Dependence.of(empirical_scores(data.values), Sampling(n, *np.zeros((2, d))), n_jobs)

    with TemporaryDirectory() as folder, one_blas_thread():
        table.to_csv(source := Path(folder, "table.csv"), index=False)
        parts: dict[str, Work] = {
            "peak": lambda: square @ square.copy(),
            "screen": lambda: Screen(scores, d, n).shortlist(PARTNERS["prune"]),
            "command": partial(run_fit, source, Path(folder), [], n_jobs),
            "start-up": partial(subprocess.run, _START_UP, check=True),
            "ranking": _ranking_and_pictures(fit(n_jobs), table, Path(folder)),
        }
        seconds = median_seconds({name: entry[0] for name, entry in entries.items()} | parts, repeats)

    speed = pd.DataFrame([(name, *entry[1:], seconds[name]) for name, entry in entries.items()])
    speed.columns = pd.Index(["what", "variables_timed", "threads", "seconds"])
    speed["microseconds_a_pair"] = 2e6 * speed["seconds"] / (speed["variables_timed"] * (speed["variables_timed"] - 1))
    speed["times_baseline"] = speed["microseconds_a_pair"].iloc[0] / speed["microseconds_a_pair"]
    functions = min(FEATURES, scores.features.widths.max())
    screen_rate = functions * (functions + 1) / 2 * d * (d - 1) * n / seconds["screen"]
    return speed, {
        "default fit: speed-up from threads": seconds["default fit, one thread"] / seconds["default fit"],
        "default fit: time beyond the forest, as a share": seconds["default fit"] / seconds["forest alone"] - 1,
        "screen: seconds": seconds["screen"],
        "screen: share of the product peak, all threads": screen_rate
        / (2 * len(square) ** 3 / seconds["peak"] * n_jobs),
        "command: seconds": seconds["command"],
        "command: seconds of start-up": seconds["start-up"],
        "command: without start-up, times the default fit": (seconds["command"] - seconds["start-up"])
        / seconds["default fit"],
        "command: time that ranking, graph.html and links.png add, as a share": seconds["ranking"]
        / (seconds["command"] - seconds["ranking"]),
    }


def _ranking_and_pictures(model: ForestDensity, table: pd.DataFrame, folder: Path) -> Work:
    fitted, edges, ranked = model._fitted, edge_table(model._fitted), model.ranked_edges()
    modules = ModuleMap(member_table(fitted), rising_table(fitted))

    def work() -> None:
        assert isinstance(fitted.links, LinkSearch)
        fitted.links._find()
        write_csv(model.ranked_edges(), folder / "ranked.csv", digits=6)
        write_explorer(modules, model.network(), edges, ranked, folder / "page.html", Run())
        with styled():
            save(scatter_sheet(fitted, edges, table), [folder / "sheet.png"], dpi=130)

    return work
