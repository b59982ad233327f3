"""`forest-density impute`."""

from argparse import Namespace

import pandas as pd

from forest_density.cli.shared import model_columns, open_model, read_new_table, write_result
from forest_density.rows.impute import in_parts, nodes_of
from forest_density.support.errors import InputError
from forest_density.support.files import with_labels
from forest_density.tables.beside import with_columns


def run(arguments: Namespace) -> None:
    model = open_model(arguments)
    schema = model._fitted.schema
    try:
        table = read_new_table(arguments, model, *schema.found.get("groups", ()))
    except InputError:  # a new table need not say whose its rows are
        table = read_new_table(arguments, model)
    columns = model_columns(model, table)

    def with_others(filled: pd.DataFrame) -> pd.DataFrame:
        if isinstance(table, pd.DataFrame) and model.get_params()["transform"] != "log_returns":
            return with_columns(filled, table.drop(columns=filled.columns))[table.columns]
        return filled

    if arguments.draws is None:
        result = with_others(model.impute(columns))
    else:  # what mice::as.mids reads: the incomplete table comes first, as number 0
        incomplete = nodes_of(schema, in_parts(model._fitted, model._input(columns))[1])
        tables = [with_labels(with_others(each)) for each in (incomplete, *model.impute(columns, arguments.draws))]
        numbers = pd.MultiIndex.from_product([range(len(tables)), range(1, len(incomplete) + 1)], names=[".imp", ".id"])
        result = pd.concat(tables).set_axis(numbers).reset_index(allow_duplicates=True)
    write_result(result, arguments.out)
