"""`forest-density score`."""

from argparse import Namespace

from forest_density.cli.shared import open_model, read_input, write_result
from forest_density.support.files import score_table
from forest_density.support.logs import log


def run(arguments: Namespace) -> None:
    forest, preparation = open_model(arguments)
    table = preparation.apply(read_input(arguments))
    scores = score_table(forest.log_density(table.to_numpy(), arguments.threads), table)
    log.info("Mean log density: %.4f nats a row.", scores["log_density"].mean())
    write_result(scores, arguments.out)
