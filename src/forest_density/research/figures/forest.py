"""The page and the scatter plots of a data set's own model."""

from collections.abc import Iterable

import numpy as np

from forest_density.figures.networks import ModuleDrawing
from forest_density.figures.page import sheet_as_png, write_page
from forest_density.figures.scatters import scatter_sheet
from forest_density.figures.style import save
from forest_density.model.estimator import load
from forest_density.network.edges import edge_table
from forest_density.research.datasets import Dataset
from forest_density.support.files import PathLike

SHEET_DPI_SHARE = 0.65  # of the other figures', since the sheet is twice as wide


def plot_forest(
    name: str, data: Dataset, model_file: PathLike, page: PathLike, sheets: Iterable[PathLike], dpi: float, n_jobs: int
) -> None:
    model = load(model_file, raw=True).set_params(n_jobs=n_jobs)
    edges, given_warnings = edge_table(model._fitted), [*data.notes.get("warnings", ()), *model._fitted.warnings]
    sheet = scatter_sheet(model._fitted, edges, data.whole_table(np.arange(data.rows)))
    save(sheet, sheets, SHEET_DPI_SHARE * dpi)
    about = name, data.notes.get("read", ""), list(dict.fromkeys(given_warnings))
    write_page(model, ModuleDrawing(data.names, edges), sheet_as_png(sheet), data.numbers.index, about, page)
