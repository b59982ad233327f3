"""`forest-density fit`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from forest_density.cli.parser import setting_key
from forest_density.cli.shared import read_input, refuse_to_overwrite
from forest_density.figures.networks import Drawing, graph_figure
from forest_density.figures.style import save, styled
from forest_density.information.backends import choose_backend
from forest_density.model.confidence import default_resamples
from forest_density.model.estimator import ForestDensity
from forest_density.model.results import edges_of, write_results
from forest_density.model.settings import DECLARATIONS, Settings
from forest_density.model.storage import MODEL_FILE
from forest_density.support.errors import InputError
from forest_density.support.files import atomic, write_json
from forest_density.support.logs import log
from forest_density.support.provenance import run_record
from forest_density.tables.transforms import prepare

FILES = ("edges.csv", "clusters.csv", "graph.graphml", "graph.png", "graph.pdf", MODEL_FILE, "run.json")


def run(arguments: Namespace) -> None:
    out = Path(arguments.out)
    settings: dict[str, Any] = {name: getattr(arguments, setting_key(name)) for name in DECLARATIONS}
    settings["n_resamples"] = arguments.resamples or 0
    Settings(**settings)  # a bad flag is refused before a long read
    for name in FILES:
        refuse_to_overwrite(arguments.file, out / name)
    table = read_input(arguments)
    try:
        table, preparation = prepare(table, arguments.transform, arguments.top_variable, arguments.standardize)
    except InputError as error:
        raise InputError(f"{arguments.file}: {error}") from None
    if arguments.resamples is None:
        settings["n_resamples"] = default_resamples(*table.shape)
    _, backend = choose_backend(arguments.backend)

    # The results are made in a scratch folder, which also proves before the long part that `out` takes files.
    with atomic(out / FILES[-1]) as record, atomic(out / "staged", keep=False) as staged:
        staged.mkdir()
        log.info("Fitting %s variables on %s rows.", f"{table.shape[1]:,}", f"{len(table):,}")
        model = ForestDensity(**settings).fit(table)
        write_results(model, preparation, staged)
        _write_pictures(model, table, staged)
        write_json(run_record(vars(arguments) | {"model": model.get_params()}, [arguments.file], backend), record)
        for name in FILES:  # so that an old file never stands beside a new one
            (out / name).unlink(missing_ok=True)
        for name in FILES[:-1]:
            (staged / name).replace(out / name)
    log.info("Edges found: %s. Wrote %s in %s.", f"{len(model.edges_):,}", ", ".join(FILES), out)


def _write_pictures(model: ForestDensity, table: pd.DataFrame, folder: Path) -> None:
    edges = edges_of(model)
    drawing = Drawing(pd.DataFrame({"variable": table.columns}), edges)
    with styled():
        save(graph_figure(drawing, edges), [folder / "graph.png", folder / "graph.pdf"])
