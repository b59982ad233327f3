"""The page of a fitted model, for the command and the workflow."""

import io
from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from forest_density.figures.explorer import Run, write_explorer
from forest_density.figures.networks import ModuleDrawing
from forest_density.figures.style import PNG_OPTIONS
from forest_density.model.base_density import BaseForestDensity
from forest_density.model.results import category_names, edges_of, ranking_for_pictures
from forest_density.support.files import PathLike

SHEET_DPI = 130


def sheet_as_png(sheet: Figure) -> bytes:
    stream = io.BytesIO()
    sheet.savefig(stream, format="png", dpi=SHEET_DPI, **PNG_OPTIONS)
    return stream.getvalue()


def write_page(
    model: BaseForestDensity,
    drawing: ModuleDrawing,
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
    run = Run(*about, category_names(model), explained, sheet)
    write_explorer(drawing, edges_of(model), ranking_for_pictures(model), path, run)
