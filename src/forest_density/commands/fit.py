"""`forest-density fit`."""

from argparse import Namespace
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from forest_density.commands.shared import MODEL_FILE, read_input, refuse_to_overwrite
from forest_density.data.transforms import prepare
from forest_density.experiments.forests import final_model
from forest_density.graphs.export import edge_table, write_graph
from forest_density.information.backends import choose_backend
from forest_density.model.settings import Settings
from forest_density.model.storage import write_model
from forest_density.plots.networks import side_by_side
from forest_density.plots.style import save, styled
from forest_density.support.errors import InputError, check_count
from forest_density.support.files import atomic, write_json
from forest_density.support.messages import log
from forest_density.support.provenance import run_record

FILES = ("edges.csv", "clusters.csv", "graph.graphml", "graph.png", "graph.pdf", MODEL_FILE, "run.json")


def run(arguments: Namespace) -> None:
    out = Path(arguments.out)
    chosen = {key: getattr(arguments, key) for key in ("density", "selection", "max_tree_edges", "backend")}
    settings = Settings(**chosen, n_jobs=arguments.threads, random_state=arguments.seed)
    check_count("resamples", arguments.resamples or 0, 0)
    for name in FILES:
        refuse_to_overwrite(arguments.file, out / name)
    table = read_input(arguments)
    try:
        table, preparation = prepare(table, arguments.transform, arguments.top_variable, arguments.standardize)
    except InputError as error:
        raise InputError(f"{arguments.file}: {error}") from None
    names, backend = list(table.columns), choose_backend(settings.backend)[1]

    # The results are made in a scratch folder, which also proves before the long part that `out` takes files.
    with atomic(out / FILES[-1]) as record, atomic(out / "staged", keep=False) as staged:
        staged.mkdir()
        log.info("Fitting %s variables on %s rows.", f"{len(names):,}", f"{len(table):,}")
        model = final_model(table.to_numpy(), names, settings, arguments.resamples)
        edges = edge_table(model.forest.edges, names, model.forest.weights, model.confidence)
        write_graph(edges, names, staged)
        write_model(model._replace(preparation=asdict(preparation)), staged / MODEL_FILE)
        with styled():
            figure = side_by_side(pd.DataFrame({"variable": names}), {"forest": edges})
            save(figure, [staged / "graph.png", staged / "graph.pdf"])
        write_json(run_record(vars(arguments) | {"model": model.parameters}, [arguments.file], backend), record)
        for name in FILES:  # so that an old file never stands beside a new one
            (out / name).unlink(missing_ok=True)
        for name in FILES[:-1]:
            (staged / name).replace(out / name)
    log.info("Edges found: %s. Wrote %s in %s.", f"{len(edges):,}", ", ".join(FILES), out)
