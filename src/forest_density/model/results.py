"""The files of a fitted model, which the command and the workflow both write."""

from copy import copy
from pathlib import Path

import pandas as pd

from forest_density.graphs.export import edge_table, write_graph
from forest_density.model.estimator import ForestDensity
from forest_density.model.storage import MODEL_FILE
from forest_density.tables.transforms import Preparation


def edges_of(model: ForestDensity) -> pd.DataFrame:
    return edge_table(model.edges_, model.feature_names_in_.tolist(), model.edge_weights_, model.edge_confidence_)


def write_results(model: ForestDensity, preparation: Preparation | None, folder: Path) -> None:
    """`preparation` is what was done to the file's values. It is kept with the model."""
    write_graph(edges_of(model), model.feature_names_in_.tolist(), folder)
    stored = copy(model).set_params(n_jobs=None)  # the next machine has its own number of cores
    stored.preparation_ = preparation
    stored.save(folder / MODEL_FILE)
