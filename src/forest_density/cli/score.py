"""`forest-density score`."""

from argparse import Namespace

from forest_density.cli.shared import model_columns, open_model, read_new_table, write_result
from forest_density.model.results import score_table
from forest_density.support.logs import log


def run(arguments: Namespace) -> None:
    model = open_model(arguments)
    table = model_columns(model, read_new_table(arguments, model))
    explained = model.explain(table) if model.density == "copula" else None
    scores = score_table(model._fitted, model.score_samples(table), table, explained)
    log.info("Mean log density: %.4f nats a row.", scores["log_density"].mean())
    write_result(scores, arguments.out)
