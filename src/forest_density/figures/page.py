"""The page of a fitted model, for the command and the workflow."""

from collections.abc import Sequence

import pandas as pd

from forest_density.figures.explorer import Run, write_explorer
from forest_density.figures.networks import ModuleDrawing
from forest_density.figures.report import Report
from forest_density.model.estimator import ForestDensity
from forest_density.network.edges import edge_table
from forest_density.network.ranking import ranked_table
from forest_density.support.files import PathLike


def write_page(
    model: ForestDensity,
    drawing: ModuleDrawing,
    report: Report,
    *,
    sheet: bytes,
    labels: pd.Index,
    about: tuple[str, str, Sequence[str]],
    path: PathLike,
) -> None:
    """`labels` are those of the table's rows. `about` is its name, what was read, and the run's warnings."""
    explained = None
    if model.density == "copula":
        explained = model.explain()
        first = 1 if model.get_params()["transform"] == "log_returns" else 0
        explained = explained.set_axis(labels[first : first + len(explained)])
    run = Run(*about, model._fitted.schema.unordered, explained, sheet, tables=report.tables, pictures=report.pictures)
    write_explorer(drawing, edge_table(model._fitted), ranked_table(model._fitted, None, with_clear=True), path, run)
