"""Running named methods on a split, and collecting the tables that studies share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from forest_density.columns.splits import Split
from forest_density.graphs.export import edge_table
from forest_density.research.methods.fitted import Fitted, measure
from forest_density.research.methods.running import fit_method
from forest_density.research.scores import Tables, stack_tables
from forest_density.research.synthetic import GENERATORS

KINDS = ("gaussian", "non_gaussian")


def synthetic_split(kind: str, sizes: tuple[int, int, int], variables: int, seed: int) -> tuple[Split, np.ndarray]:
    """Fresh rows on a fresh graph, and that graph."""
    source = GENERATORS[kind](sum(sizes), variables, seed)
    return Split(*np.split(source.values, np.cumsum(sizes)[:2])), source.edges


class Recorder:
    """Gathers `scores` and `curves` for every trial, and `graphs` for those to be drawn."""

    def __init__(self, names: list[str], n_jobs: int) -> None:
        self._names, self._n_jobs = names, n_jobs
        self._scores: list[dict[str, Any]] = []
        self._curves: list[tuple[dict[str, Any], pd.DataFrame]] = []
        self._graphs: list[tuple[dict[str, Any], pd.DataFrame]] = []

    def run(
        self, methods: Iterable[str], rows: Split, truth: np.ndarray | None, drawn: bool, **keys: Any
    ) -> dict[str, Fitted]:
        fits = {method: fit_method(method, rows, self._n_jobs) for method in methods}
        graphs = {} if truth is None else {"truth": (truth, np.ones(len(truth)))}
        for method, fit in fits.items():
            known = {} if truth is None else {"true_edges": len(truth)}
            self._scores.append(keys | {"method": method} | measure(fit, rows, truth) | known)
            self._curves.append((keys | {"method": method}, fit.curve[["edges", "heldout_loglik"]]))
            graphs[method] = fit.edges, fit.weights
        for method, (pairs, weights) in graphs.items() if drawn else ():
            self._graphs.append((keys | {"method": method}, edge_table(pairs, self._names, weights)))
        return fits

    def tables(self) -> Tables:
        return {
            "scores": pd.DataFrame(self._scores),
            "curves": stack_tables(self._curves),
            "graphs": stack_tables(self._graphs),
            "nodes": pd.DataFrame({"variable": self._names}),
        }
