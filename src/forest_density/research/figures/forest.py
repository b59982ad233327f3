"""The modules, the network, the scatter plots and the page of a data set's own model."""

from typing import Any

import numpy as np
import pandas as pd

from forest_density.figures.networks import ModuleDrawing, graph_figure
from forest_density.figures.page import write_page
from forest_density.figures.report import write_report
from forest_density.figures.scatters import scatter_sheet
from forest_density.figures.style import as_png, save
from forest_density.model.estimator import load
from forest_density.model.questions import Questions
from forest_density.model.results import EXPLAINED
from forest_density.network.edges import edge_table
from forest_density.network.enrichment import as_gene_sets
from forest_density.research.datasets import Dataset
from forest_density.research.job_files import read_csv
from forest_density.support.files import atomic, unguard_text
from forest_density.support.logs import recorded_warnings

SHEET_DPI_SHARE = 0.65  # of the other figures', since the sheet is twice as wide


def plot_forest(name: str, data: Dataset, inputs: Any, outputs: Any, plots: dict[str, Any], n_jobs: int) -> None:
    """`inputs` and `outputs` are the rule's."""
    model, table = load(inputs.model).set_params(n_jobs=n_jobs), data.whole_table(np.arange(data.rows))
    fitted, compare = model._fitted, data.aside.get("compare")
    gene_sets = as_gene_sets(inputs.gene_sets[0]) if inputs.gene_sets else None
    by = None if compare is None else compare.iloc[:, 0]
    questions = Questions(data.aside.get("traits"), by, gene_sets, data.aside.get("about"))
    activity = read_csv(inputs.activity) if model.modules_.max() >= 0 else pd.DataFrame(index=range(data.rows))
    with recorded_warnings() as own_warnings, atomic(outputs.modules) as folder:
        folder.mkdir()
        report = write_report(
            fitted,
            table,
            questions,
            folder,
            activity=activity.iloc[:, int(data.labels is not None) :].rename(columns=int),
            embedding=data.aside.get("embedding"),
            formats=plots["formats"],
            dpi=plots["dpi"],
            n_jobs=n_jobs,
        )
    edges, given_warnings = edge_table(fitted), [*data.notes.get("warnings", ()), *fitted.warnings, *own_warnings]
    sheet = scatter_sheet(fitted, edges, table)
    save(sheet, outputs.links, SHEET_DPI_SHARE * plots["dpi"])
    about = name, data.notes.get("read", ""), list(dict.fromkeys(given_warnings))
    network = model.network()
    save(
        graph_figure(ModuleDrawing(report.modules, network), network, fitted.schema.unordered),
        outputs.network,
        plots["dpi"],
    )
    # By position, since the row labels before them could have any name.
    rows = pd.read_csv(inputs.row_scores, dtype=str, keep_default_na=False, na_values=[""]).iloc[:, -6:-2]
    rows = rows.map(lambda cell: unguard_text(cell) if isinstance(cell, str) else cell)
    numbers = rows.apply(pd.to_numeric, errors="coerce")
    explained = numbers.astype(object).where(numbers.notna(), rows).assign(variable=rows.iloc[:, 1])
    explained = explained.set_axis(EXPLAINED, axis=1).astype({"surprise": float})
    picture, labels = as_png(sheet), data.numbers.index
    write_page(fitted, report, sheet=picture, labels=labels, explained=explained, about=about, path=outputs.page)
