"""`forest-density sample`."""

from argparse import Namespace

from forest_density.cli.shared import open_model, write_result
from forest_density.support.errors import InputError, check_count
from forest_density.tables.cells import parse


def run(arguments: Namespace) -> None:
    check_count("seed", arguments.seed, 0)
    model, given = open_model(arguments, raw=True), {}
    categories = model._fitted.schema.categories
    for item in arguments.given:
        name, _, text = item.rpartition("=")
        value = None if name in categories else parse(text, ".")
        if not name or (value is None and name not in (*(model.get_params()["covariates"] or ()), *categories)):
            raise InputError(f"--given takes NAME=NUMBER, or NAME=LEVEL for a covariate or a category; got {item!r}.")
        given[name] = text if value is None else value
    write_result(model.sample(arguments.rows, given=given, random_state=arguments.seed), arguments.out)
