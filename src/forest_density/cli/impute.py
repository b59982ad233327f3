"""`forest-density impute`."""

from argparse import Namespace

import pandas as pd

from forest_density.cli.shared import model_columns, open_model, read_new_table, write_result
from forest_density.tables.beside import with_columns


def run(arguments: Namespace) -> None:
    model = open_model(arguments)
    table = read_new_table(arguments, model)
    filled = pd.DataFrame(model.impute(model_columns(model, table)))
    if isinstance(table, pd.DataFrame) and model.get_params()["transform"] != "log_returns":  # keep its other columns
        filled = with_columns(filled, table.drop(columns=filled.columns))[table.columns]
    write_result(filled, arguments.out)
