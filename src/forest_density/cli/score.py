"""`forest-density score`."""

from argparse import Namespace

from forest_density.cli.shared import open_model, read_input, write_result
from forest_density.model.results import score_table
from forest_density.support.logs import log


def run(arguments: Namespace) -> None:
    model = open_model(arguments, raw=False)
    given, _ = read_input(arguments, model)
    table, explained = model.prepare(given), None
    if model.density == "copula":  # in the file's units
        raw = open_model(arguments, raw=True)
        explained = raw.explain(raw.prepare(given))
    scores = score_table(model._fitted, model.score_samples(table), table, explained)
    log.info("Mean log density: %.4f nats a row.", scores["log_density"].mean())
    write_result(scores, arguments.out)
