"""The files of a fitted model, which the command and the workflow both write."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from forest_density.densities.copula import CopulaDensity
from forest_density.graphs.export import write_graph
from forest_density.margins.covariates import level_of
from forest_density.model.base_density import BaseForestDensity
from forest_density.model.forest import Forest
from forest_density.model.front_end import Rows
from forest_density.model.inputs import as_input
from forest_density.model.ranking import edge_table_of, ranked_table
from forest_density.model.storage import MODEL_FILE, write_model
from forest_density.support.files import with_labels, write_csv
from forest_density.support.logs import log
from forest_density.tables.beside import with_columns
from forest_density.tables.sparse import SparseTable, Table, dense_columns, take_rows, values_a_row

if TYPE_CHECKING:
    from forest_density.model.estimator import ForestDensity

EXPLAINED = ["surprise", "variable", "value", "expected"]


def with_names(model: "ForestDensity") -> "ForestDensity":
    """A model that was fitted to an array, as if its columns had been named x0, x1 and so on. A file names them so."""
    fitted = model._fitted
    if fitted.front.named:
        return model
    model.set_params(covariates=fitted.front.design.names or None)
    return model._set_fitted(replace(fitted, front=replace(fitted.front, named=True)))


def category_names(model: BaseForestDensity) -> list[str]:
    return model._fitted.front.category_names


def levels_of(model: BaseForestDensity) -> dict[str, list[str]]:
    return {each.name: list(map(level_of, each.levels)) for each in model._fitted.front.categories}


def edges_of(model: BaseForestDensity) -> pd.DataFrame:
    forest = model._fitted.forest
    return edge_table_of(forest, forest.names, forest.confidence)


def scores_probabilities(model: BaseForestDensity) -> bool:
    """Whether the model scores some values by their probability, so that it does not compare with a plain density."""
    forest = model._fitted.forest
    return isinstance(forest.density, CopulaDensity) and bool(
        forest.density.margins.discrete.any() or forest.idle.rows.any()
    )


def fitted_rows(model: BaseForestDensity, table: Table, most: int) -> tuple[Forest, Rows]:
    """The forest, and evenly spaced rows of the `table` in its units. Returns need rows that follow each other."""
    front = model._fitted.front
    if front.preparation.transform != "log_returns" and len(table) > most:
        table = take_rows(table, np.arange(0, len(table), -(-len(table) // most)))
    return model._fitted.forest, front.rows(as_input(table)).dense()


def score_table(model: BaseForestDensity, scores: Any, table: Table, explained: pd.DataFrame | None) -> pd.DataFrame:
    """A row with fewer values has a density in fewer dimensions, so `values` says which scores compare."""
    front = model._fitted.front
    numbers, beside = as_input(table, may_hold_text=True).split(front.category_names, "categorical")
    if isinstance(numbers.table, SparseTable) and model.get_params()["transform"] != "log_returns":
        counts = pd.Series(values_a_row(numbers.table, front.preparation.columns), table.index)
    else:
        present = dense_columns(numbers.table, front.preparation.columns).notna()
        if model.get_params()["transform"] == "log_returns":
            present = (present & present.shift(fill_value=False)).iloc[1:]
        counts = present.sum(axis=1).astype(int)
    counts += beside.notna().sum(axis=1).to_numpy(int)[len(beside) - len(counts) :]
    scored = pd.DataFrame({"log_density": scores, "values": counts.to_numpy()}, counts.index)
    return with_columns(
        scored, pd.DataFrame(columns=EXPLAINED, index=range(len(scored))) if explained is None else explained
    )


def ranking_for_pictures(model: BaseForestDensity) -> pd.DataFrame:
    """`ranked_edges`, with a column that says which pairs are `clear` of chance."""
    return ranked_table(model._fitted.forest, model._fitted.front.nodes, None, model.n_jobs, with_clear=True)


def write_results(model: BaseForestDensity, table: Table, folder: Path, fit_warnings: Sequence[str] = ()) -> None:
    """`table` is what was fitted. The `fit_warnings` are kept in the model's file, for its page.

    The row scores are on the transformed scale, and so is the model when it is opened; see `released.py`.
    """
    stored, ranked = model._stored(), model.ranked_edges()
    write_graph(edges_of(model), stored.forest.names, folder)
    write_csv(ranked, folder / "ranked_edges.csv", digits=6)
    preparation = stored.model.front.preparation
    transformed = bool(preparation.steps()) and preparation.ratio is None
    scores = stored.forest.row_scores if transformed else model.row_scores_
    rows = score_table(model, np.nan if scores is None else scores, table, None if scores is None else model.explain())
    write_csv(with_labels(rows), folder / "row_scores.csv")
    parameters = stored.parameters | {"n_jobs": None}  # the next machine has its own number of cores
    stored = stored._replace(parameters=parameters, opens_transformed=transformed, warnings=fit_warnings)
    write_model(stored, folder / MODEL_FILE)
    if model.density == "copula" and model.residual:
        log.info(
            "The residual law adds %.2f nats a row: dependence that the graph does not show.", model.residual_gain_
        )
