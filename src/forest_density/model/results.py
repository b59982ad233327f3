"""The files of a fitted model, which the command and the workflow both write."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from forest_density.columns.by_column import values_a_row
from forest_density.columns.inputs import as_input
from forest_density.dependence.significance import USUAL_Q
from forest_density.fitting.model import Model
from forest_density.graphs.export import write_graph, write_graphml
from forest_density.model.estimator import ForestDensity
from forest_density.network.edges import edge_table
from forest_density.network.modules import fitted_activity, found_modules, member_table
from forest_density.network.ranking import network_table
from forest_density.storage.model_file import MODEL_FILE, write_model
from forest_density.support.files import with_labels, write_csv
from forest_density.support.logs import log
from forest_density.tables.beside import with_columns
from forest_density.tables.sparse import SparseTable, Table, dense_columns

EXPLAINED = ["surprise", "variable", "value", "expected"]
ACTIVITY_DECIMALS = 4
LEAST_SHOWN_GAIN = 0.005  # less would be printed as zero


def score_table(model: Model, scores: Any, table: Table, explained: pd.DataFrame | None) -> pd.DataFrame:
    """As in row_scores.csv. The surprise leads, since an outlier with many tied values can have the highest density.
    A row with fewer values has a density in fewer dimensions, so `values` counts them."""
    numbers, returns = model.schema.numbers, model.schema.numbers.transform == "log_returns"
    given, categories = as_input(table, may_hold_text=True).split(list(model.schema.categories), "categorical")
    if isinstance(given.table, SparseTable) and not returns:
        counts = pd.Series(values_a_row(given.table, numbers.names), table.index)
    else:
        present = dense_columns(given.table, numbers.names).notna()
        if returns:
            present = (present & present.shift(fill_value=False)).iloc[1:]
        counts = present.sum(axis=1).astype(int)
    counts += categories.notna().sum(axis=1).to_numpy(int)[len(categories) - len(counts) :]
    scored = pd.DataFrame({"log_density": scores, "values": counts.to_numpy()}, counts.index)
    unexplained = pd.DataFrame(columns=EXPLAINED, index=range(len(scored)))
    return with_columns(scored, unexplained if explained is None else explained)[[*EXPLAINED, *scored]]


def write_results(estimator: ForestDensity, table: Table, folder: Path, fit_warnings: Sequence[str] = ()) -> None:
    """`table` is what was fitted. The `fit_warnings` are kept in the model's file, for a later job's page."""
    model = estimator._fitted
    clusters = write_graph(edge_table(model), model.schema.names, folder, member_table(model))
    network = network_table(model, USUAL_Q)
    write_csv(network, folder / "network.csv", digits=6)
    write_graphml(network, model.schema.names, clusters, folder / "network.graphml")
    write_csv(ranked := estimator.ranked_edges(), folder / "ranked_edges.csv", digits=6)
    if "note" in ranked.attrs:
        log.info("%s", ranked.attrs["note"])
    activity, modules = fitted_activity(model), len(found_modules(model).centres)
    write_csv(with_labels(activity.round(ACTIVITY_DECIMALS)), folder / "activity.csv")
    if activity.shape[1] < modules:
        log.info(
            "activity.csv has the %d largest of %d modules. In Python, `activity` gives all.",
            activity.shape[1],
            modules,
        )
    parameters = model.parameters | {"n_jobs": None}  # the next machine has its own number of cores
    saved = replace(model, parameters=parameters, warnings=list(fit_warnings))
    if (scores := saved.row_scores_in_table_units) is None:
        rows = score_table(model, np.nan, table, explained=None)
    else:
        rows = score_table(model, scores, table, estimator.explain())
    write_csv(with_labels(rows), folder / "row_scores.csv")
    write_model(saved, folder / MODEL_FILE)
    if model.residual_gain >= LEAST_SHOWN_GAIN:
        log.info(
            "The whole density adds %.2f nats a row to the forest's: dependence that the forest does not show.",
            model.residual_gain,
        )
    elif scores is not None and estimator.residual and not model.shortcuts:
        log.info("The whole density finds no dependence beyond the forest.")
    for shortcut in model.shortcuts:
        log.info("%s", shortcut)
