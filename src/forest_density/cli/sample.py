"""`forest-density sample`."""

from argparse import Namespace
from typing import Any

from forest_density.cli.shared import open_model, text_levels, write_result
from forest_density.support.errors import InputError, check_count
from forest_density.tables.cells import parse


def run(arguments: Namespace) -> None:
    check_count("seed", arguments.seed, 0)
    model, given = open_model(arguments), dict[str, Any]()
    schema, as_text = model._fitted.schema, text_levels(model)
    for item in arguments.given:
        # A name or a level may hold a = of its own, so the longest name that the model has is taken.
        known = [name for name in schema.layout if item.startswith(f"{name}=")]
        name = max(known, key=len, default=item.partition("=")[0])
        text = item[len(name) + 1 :]
        number = None if name in as_text else int(text) if text.isdecimal() else parse(text, ".")
        if not name or "=" not in item or (number is None and name in schema.numbers.names):
            raise InputError(f"--given takes NAME=NUMBER, or NAME=LEVEL for a covariate or a category; got {item!r}.")
        given[name] = text if number is None else number
    write_result(model.sample(arguments.rows, given=given, random_state=arguments.seed), arguments.out)
