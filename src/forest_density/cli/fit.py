"""`forest-density fit`."""

import csv
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from forest_density.cli.outputs import RECORD, check_folder, checksums, move_into_place
from forest_density.cli.parser import setting_key
from forest_density.cli.shared import inputs_of, read_options, say_what_was_read
from forest_density.columns.knowledge import listed_groups
from forest_density.columns.libraries import warn_about_panel
from forest_density.columns.name_lists import columns_of_file, listed_names
from forest_density.dependence.significance import USUAL_Q
from forest_density.figures.networks import ModuleDrawing, graph_figure
from forest_density.figures.page import write_page
from forest_density.figures.report import picture_names, write_report
from forest_density.figures.scatters import scatter_sheet
from forest_density.figures.style import as_png, save, styled
from forest_density.fitting.plan import default_resamples
from forest_density.model.estimator import ForestDensity
from forest_density.model.questions import Asked, Questions
from forest_density.model.results import write_results
from forest_density.network.edges import edge_table
from forest_density.network.enrichment import as_gene_sets
from forest_density.network.modules import fitted_activity
from forest_density.network.ranking import network_table
from forest_density.paper.backends import choose_backend
from forest_density.storage.model_file import MODEL_FILE
from forest_density.support.errors import InputError
from forest_density.support.files import atomic, write_json
from forest_density.support.logs import log, recorded_warnings
from forest_density.support.names import looks_like_path
from forest_density.support.parallel import count_workers, one_blas_thread, thread_pool
from forest_density.support.provenance import run_record
from forest_density.support.settings import DECLARATIONS, KNOWLEDGE, Settings
from forest_density.tables.aside import read_embedding
from forest_density.tables.cells import parse
from forest_density.tables.options import ReadOptions
from forest_density.tables.reading import load_table
from forest_density.tables.sparse import Table, park

FORMATS, DPI = ("png", "pdf"), 200
# Those of every fit. The questions that are asked add more.
FILES = (
    "edges.csv",
    "clusters.csv",
    "graph.graphml",
    "network.csv",
    "network.graphml",
    "ranked_edges.csv",
    "row_scores.csv",
    "modules.csv",
    "activity.csv",
    "graph.png",
    "graph.pdf",
    "forest.png",
    "forest.pdf",
    "graph.html",
    "links.png",
    MODEL_FILE,
    RECORD,
)


def run(arguments: Namespace) -> None:
    with recorded_warnings() as given_warnings:
        _run(arguments, given_warnings)


def _run(arguments: Namespace, given_warnings: list[str]) -> None:
    out = Path(arguments.out)
    settings: dict[str, Any] = {name: getattr(arguments, setting_key(name)) for name in DECLARATIONS}
    settings["n_resamples"] = arguments.resamples or 0
    settings["bounds"] = parse_bounds(arguments.bounds)
    settings |= {name: _names_or_file(name, settings[name]) for name in ("regulators", "variables")}
    settings |= {name: _groups_or_file(name, settings[name]) for name in KNOWLEDGE}
    files = {name: value for name, value in settings.items() if isinstance(value, Path)}
    if arguments.below_detection == []:  # the flag without names
        settings["below_detection"] = True
    Settings(**settings)  # a bad flag is refused before a long read
    model, inputs = ForestDensity(**settings), [*inputs_of(arguments), *files.values()]
    traits = _names_or_file("traits", arguments.traits)
    inputs += [Path(path) for path in (traits, arguments.gene_sets) if isinstance(path, str | Path)]
    asked = Asked(traits, arguments.compare, None if arguments.gene_sets is None else as_gene_sets(arguments.gene_sets))
    check_folder(out, FILES, inputs)
    options = ReadOptions(**read_options(arguments, settings), **asked.read_with)
    table = load_table(arguments.file, options)
    table, questions = asked.questions(table, Settings(**settings), options)
    read = say_what_was_read(arguments.file, table, Settings(**settings))
    park(table)
    embedding = read_embedding(arguments.file, table.index)
    pictures = [f"{name}.{form}" for name in picture_names(questions, embedding is not None) for form in FORMATS]
    names = [*dict.fromkeys([*FILES, *(f"{name}.csv" for name in questions.table_names), *pictures])]
    check_folder(out, names, inputs)
    for name, path in files.items():  # so that the model holds the names, and not a path of this machine
        settings[name] = (listed_groups if name in KNOWLEDGE else listed_names)(name, path, list(table.columns))
        model.set_params(**{name: settings[name]})
    n, d = len(table), min(len(settings["variables"] or table.columns), arguments.top_variable or table.shape[1])
    if arguments.resamples is None:
        model.n_resamples = default_resamples(n, d)
    _, backend = choose_backend(arguments.backend)

    # The results are made in a scratch folder, which also proves before the long part that `out` takes files.
    with atomic(out / "staged", keep=False) as staged:
        staged.mkdir()
        log.info("Fitting %s rows.", f"{n:,}")
        try:
            model.fit(table)
        except InputError as error:
            raise InputError(f"{arguments.file}: {error}") from None
        warn_about_panel(table, options, model._fitted.schema.numbers.transform)
        config = vars(arguments) | {"model": model.get_params()}
        with thread_pool(1) as pool:  # the checksum of a large input takes seconds
            record = pool.submit(run_record, config, [path for path in inputs if path.is_file()], backend)
            _write_files(model, table, staged, (Path(arguments.file).name, read, given_warnings), questions, embedding)
        results = [name for name in names if (staged / name).exists()]
        write_json(
            record.result()
            | {"found": model.findings_, "plan": model._fitted.plan, "outputs": checksums(staged, results)},
            staged / RECORD,
        )
        check_folder(out, names, inputs)  # a fit can take long enough for the folder to change
        move_into_place(staged, out, results, inputs)
    links = model.network()
    found = [
        f"{count:,}" for count in (len(links), links["directed"].sum(), len(model.edges_), model.modules_.max() + 1)
    ]
    log.info(
        "Direct links: %s, with %s arrows. Edges of the forest: %s. Modules: %s. Wrote %s in %s.",
        *found,
        ", ".join([*results, RECORD]),
        out,
    )


def _names_or_file(setting: str, given: list[str] | None) -> Any:
    if given and len(given) == 1 and looks_like_path(given[0]):
        if setting != "traits":
            columns_of_file(setting, Path(given[0]))  # a bad file is refused before a long read
        return Path(given[0])
    return given


def _groups_or_file(setting: str, given: list[str] | None) -> Any:
    """Each item has names with commas between them, and quotes round a name that has one."""
    if given and len(given) == 1 and (Path(given[0]).is_file() or "," not in given[0]):
        listed_groups(setting, given[0], [])  # a bad file is refused before a long read
        return Path(given[0])
    return given and listed_groups(setting, [*csv.reader(given, skipinitialspace=True)], [])


def parse_bounds(items: list[str] | None) -> dict[str, tuple[float | None, float | None]] | None:
    bounds = {}
    for item in items or ():
        name, _, interval = item.rpartition("=")
        ends = [parse(end, ".") for end in interval.split(":")]
        if not name or len(ends) != 2 or None in ends:
            raise InputError(f"--bounds takes NAME=LOW:HIGH, with a blank for no limit; got {item!r}.")
        low, high = (end if end == end else None for end in ends)
        bounds[name] = low, high
    return bounds or None


def _write_files(
    model: ForestDensity,
    table: Table,
    folder: Path,
    about: tuple[str, str, list[str]],
    questions: Questions,
    embedding: pd.DataFrame | None,
) -> None:
    """`about` is as in `write_page`."""
    fitted = model._fitted
    edges = edge_table(fitted)
    # Drawing needs the interpreter and most of explaining does not, so they run side by side.
    with one_blas_thread(), thread_pool(1) as pool:
        written = pool.submit(write_results, model, table, folder)
        if count_workers(model.n_jobs) == 1:
            written.result()
        with styled():
            report = write_report(
                fitted,
                table,
                questions,
                folder,
                activity=fitted_activity(fitted),
                embedding=embedding,
                formats=FORMATS,
                dpi=DPI,
                n_jobs=model.n_jobs,
            )
            for name, links in (("graph", network_table(fitted, USUAL_Q)), ("forest", edges)):
                figure = graph_figure(ModuleDrawing(report.modules, links), links, fitted.schema.unordered)
                save(figure, [folder / f"{name}.{form}" for form in FORMATS], DPI)
            sheet = as_png(scatter_sheet(fitted, edges, table))
        (folder / "links.png").write_bytes(sheet)
        written.result()
        explained, page = model.explain() if model.density == "copula" else None, folder / "graph.html"
        write_page(fitted, report, sheet=sheet, labels=table.index, explained=explained, about=about, path=page)
