"""The page of a fitted model, for the command and the workflow."""

from collections.abc import Sequence

import pandas as pd

from forest_density.dependence.significance import USUAL_Q
from forest_density.figures.explorer import Run, write_explorer
from forest_density.figures.report import Report
from forest_density.fitting.model import Model
from forest_density.network.edges import edge_table
from forest_density.network.ranking import network_table, ranked_table
from forest_density.support.errors import listing
from forest_density.support.files import PathLike

MIN_BARE_LABEL = 4  # characters. A shorter one, such as 12, is only looked for in quotes.
_WITHHELD = "A warning that names samples is in the log alone."


def write_page(
    model: Model,
    report: Report,
    *,
    sheet: bytes,
    labels: pd.Index,
    explained: pd.DataFrame | None,
    about: tuple[str, str, Sequence[str]],
    path: PathLike,
) -> None:
    """`about` is the table's name, what was read, and the run's warnings. A page gets passed on, so it holds none of
    the rows' `labels`, and the rows that are `explained` go by their numbers."""
    name, read, warnings = about
    names = [] if isinstance(labels, pd.RangeIndex) else [str(label) for label in labels]
    spelled = [repr(label) if len(label) < MIN_BARE_LABEL else label for label in names]
    warnings = [_WITHHELD if any(label in warning for label in spelled) else warning for warning in warnings]
    read = read.replace(f" ({listing(names, 3)})", "", 1)
    run = Run(name, read, warnings, model.schema.unordered, explained, sheet, report.tables, report.pictures)
    ranked = ranked_table(model, None, with_clear=True)
    write_explorer(report.modules, network_table(model, USUAL_Q), edge_table(model), ranked, path, run)
