"""For tests that use only the public surface, as a user would. Made-up tables link g1-g2, g3-g4 and g5-g6 alone."""

import io
import warnings
from contextlib import contextmanager, redirect_stderr
from typing import NamedTuple

import numpy as np
import pandas as pd

from forest_density.cli import main

LINKS = {("g1", "g2"), ("g3", "g4"), ("g5", "g6")}


def linked(rows, columns, seed=0, correlation=0.8):
    values = np.random.default_rng([seed, rows, columns]).standard_normal((rows, columns))
    for at in range(1, min(columns, 6), 2):
        values[:, at] = correlation * values[:, at - 1] + np.sqrt(1 - correlation**2) * values[:, at]
    return pd.DataFrame(values, columns=[f"g{at + 1}" for at in range(columns)])


def labelled(table):
    return table.set_axis(pd.Index([f"s{row + 1}" for row in range(len(table))], name="sample"))


def edges_of(model):
    return {tuple(sorted(edge)) for edge in model.to_networkx().edges}


def assert_finds_the_links(model, false=2):
    assert edges_of(model) >= LINKS and len(edges_of(model) - LINKS) <= false


@contextmanager
def said():
    """Yields a list that has the text of every warning, once the block has ended."""
    messages = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield messages
    messages += [str(each.message) for each in caught]


class Done(NamedTuple):
    code: int
    text: str


def command(*arguments):
    """A fit makes no resamples, which only saves time."""
    arguments = [*map(str, arguments), *(["--resamples", "0"] if arguments[0] == "fit" else [])]
    with redirect_stderr(io.StringIO()) as stream:
        code = main(arguments)
    return Done(code, stream.getvalue())
