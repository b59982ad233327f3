"""`forest-density impute`."""

from argparse import Namespace

import pandas as pd

from forest_density.cli.shared import open_model, read_input, write_result


def run(arguments: Namespace) -> None:
    forest, preparation = open_model(arguments)
    original = read_input(arguments)
    table = preparation.apply(original)
    filled = preparation.undo(
        pd.DataFrame(forest.impute(table.to_numpy(), arguments.threads), table.index, table.columns)
    )
    if preparation.transform != "log_returns":  # what the file gave is copied, not sent there and back
        estimates = filled.reindex(columns=original.columns).to_numpy()
        filled = original.where(original.notna(), estimates)
    write_result(filled, arguments.out)
