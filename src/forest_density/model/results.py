"""The files of a fitted model, which the command and the workflow both write."""

from copy import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from forest_density.densities.copula import CopulaDensity
from forest_density.graphs.export import write_graph
from forest_density.model.estimator import ForestDensity
from forest_density.model.forest import Forest
from forest_density.model.ranking import edge_table_of
from forest_density.model.storage import MODEL_FILE
from forest_density.support.files import score_table, with_labels, write_csv
from forest_density.support.logs import log
from forest_density.tables.transforms import Preparation


def edges_of(model: ForestDensity) -> pd.DataFrame:
    return edge_table_of(model._fitted, model._fitted.names, model.edge_confidence_)


def write_results(
    model: ForestDensity, table: pd.DataFrame, preparation: Preparation | None, folder: Path
) -> pd.DataFrame:
    """`table` is what was fitted, and `preparation` how it came from the file. Returns the ranking."""
    edges, ranked = edges_of(model), model.ranked_edges()
    write_graph(edges, model._fitted.names, folder)
    write_csv(ranked, folder / "ranked_edges.csv", digits=6)
    write_csv(
        with_labels(score_table(np.nan if model.row_scores_ is None else model.row_scores_, table)),
        folder / "row_scores.csv",
    )
    stored = copy(model).set_params(n_jobs=None)  # the next machine has its own number of cores
    stored.preparation_, stored._forest = preparation, _with_limits(model._fitted, preparation)
    stored.save(folder / MODEL_FILE)
    if model.density == "copula" and model.residual:
        log.info(
            "The residual law adds %.2f nats a row: dependence that the graph does not show.", model.residual_gain_
        )
    return ranked


def _with_limits(forest: Forest, preparation: Preparation | None) -> Forest:
    """Limits are those of the file's values. The estimator saw only what the transform made of them."""
    if preparation is None or not isinstance(density := forest.density, CopulaDensity) or density.domains is None:
        return forest
    low, high = preparation.model_limits()[:, forest.order]
    if not preparation.steps():
        low, high = np.array(preparation.limits)[:2, forest.order]
    domains = density.domains._replace(low=low, high=high, whole=density.domains.whole & (not preparation.steps()))
    return replace(forest, density=replace(density, domains=domains), stored_scores=forest.scores)
