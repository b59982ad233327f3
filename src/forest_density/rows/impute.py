"""Missing values in the caller's units. The density proposes them; then they are made possible, and keep the rules.

A "coded" table has a column for each number, in the file's units, and then one of codes for each category.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from forest_density.columns.categories import in_one_spelling
from forest_density.columns.groups import group_numbers
from forest_density.columns.inputs import Input
from forest_density.columns.own_limits import kept_below
from forest_density.columns.row_rules import ExactSum, Skipped, breaks_a_rule, mended, open_answers
from forest_density.columns.schema import Schema, with_codes
from forest_density.fitting.model import Model
from forest_density.margins.covariates.conditions import Conditions
from forest_density.support.errors import withheld_warnings
from forest_density.tables.beside import with_columns
from forest_density.tables.sparse import dense_columns

SUBJECT = "(subject)"  # a column beside the table, whatever the caller's name for it
TRIES = 50  # draws that choose among the answers which a follow-up leaves open


def impute(model: Model, given: Input, n_jobs: int | None) -> pd.DataFrame:
    """The nodes, with the conditional mean or the likeliest level for each missing value."""
    model, given = in_parts(model, given)
    means = partial(proposed, model, fill=lambda values, at: model.density.impute(values, at, n_jobs)[None])
    return completed(model.schema, with_likeliest_answers(model, given, n_jobs), means, are_draws=False)


def with_likeliest_answers(model: Model, given: Input, n_jobs: int | None) -> Input:
    fill = partial(model.density.draw_missing, count=TRIES, rng=None, n_jobs=n_jobs)
    return with_answers(model.schema, given, partial(proposed, model, fill=fill), np.ones(TRIES))


def with_answers(schema: Schema, given: Input, draw: Callable[[Input], pd.DataFrame], weights: np.ndarray) -> Input:
    """With the missing answers that their follow-ups narrow down. The copies that `draw` proposes vote among the
    answers that are left, with these `weights`."""
    given = from_subjects(schema, given)
    skips = {rule.names[1]: rule.names[0] for rule in schema.rules if isinstance(rule, Skipped) and rule.others}
    for name in sorted(dict.fromkeys(skips.values()), key=lambda name: name not in skips):  # inner questions first
        known = coded(schema, given)
        units = group_numbers(given.beside[SUBJECT]) if name in fixed_columns(schema, given) else np.arange(len(known))
        allowed = open_answers(schema.rules, known, name, units)
        answers, votes = allowed.columns.to_numpy(float), allowed.to_numpy(float, copy=True)
        told = known[name].isna().to_numpy() & (votes.std(axis=1) > 0)
        if len(rows := np.flatnonzero(told & (votes.sum(axis=1) > 1))):
            hits = np.isclose(draw(given.take(rows))[name].to_numpy().reshape(TRIES, -1, 1), answers)
            votes[rows] *= 1 + np.tensordot(weights, hits, 1)
        codes = np.where(told, pd.Series(answers[votes.argmax(axis=1)]).groupby(units).transform("first"), known[name])
        given = given.assign(
            {name: schema.categories[name].filled(given.beside[name], codes) if name in schema.categories else codes}
        )
    return given


def in_parts(model: Model, given: Input) -> tuple[Model, Input]:
    """The input with only numbers in its table; beside it are the categories, the covariates and the `SUBJECT`.

    Prices become returns, and their model one that takes returns as they are. After that, no row depends on another.
    """
    schema, given = model.schema, model.schema.named_like_ours(given)
    table, beside = schema.split(given)
    for name in set(schema.found.get("groups", ())) & {*given.columns, *given.beside}:
        beside = beside.assign(**{SUBJECT: in_one_spelling(given.split([name], "groups")[1][name]).array})
    if (numbers := schema.numbers).transform == "log_returns":
        table, beside = numbers.transformed(dense_columns(table, numbers.names), numbers.sizes(None)), beside.iloc[1:]
        numbers = replace(numbers, transform=None)
    return replace(model, schema=replace(schema, named=True, numbers=numbers)), Input(
        table, beside, True, given.reading
    )


def nodes_of(schema: Schema, given: Input) -> pd.DataFrame:
    """Of an input `in_parts`: the numbers and the levels, in the table's order."""
    return with_columns(dense_columns(given.table, schema.numbers.names), given.beside)[schema.names]


def coded(schema: Schema, given: Input) -> pd.DataFrame:
    with withheld_warnings():  # the density's own rows warn of a level that was not seen
        return with_codes(dense_columns(given.table, schema.numbers.names), given.beside, schema.categories)[0]


def fixed_columns(schema: Schema, given: Input) -> list[str]:
    """Those that are fixed for a subject, if the input says which rows are whose."""
    return schema.found.get("fixed", []) if SUBJECT in given.beside else []


def from_subjects(schema: Schema, given: Input) -> Input:
    """With what is fixed for a subject copied from the first of the subject's rows that states it."""
    if not (fixed := fixed_columns(schema, given)):
        return given
    stated = nodes_of(schema, given)[fixed].reset_index(drop=True)
    return given.assign(stated.fillna(stated.groupby(given.beside[SUBJECT].to_numpy()).transform("first")))


def proposed(model: Model, given: Input, fill: Callable[[np.ndarray, Conditions], np.ndarray]) -> pd.DataFrame:
    """Coded copies of the rows, one below the other, of which only the places of missing values count.

    `fill` takes values (rows, variables) in the model's units, and gives (copies, rows, variables).
    """
    schema, numbers = model.schema, model.schema.numbers
    runs = [(fill(rows.values, model.conditions(rows)), rows.depths) for rows in schema.encode_dense(given)]
    copies = np.hstack([values for values, _ in runs])
    depths = np.concatenate([np.asarray(depths) for _, depths in runs]) if numbers.depth_models else None
    nodes, table = schema.with_constants(np.concatenate(copies)), dense_columns(given.table, numbers.names)

    found = nodes[numbers.names].to_numpy().reshape(len(copies), *table.shape)
    found = numbers.to_file_units(np.where(table.isna(), found, np.nan), numbers.sizes(depths))
    if given.reading.limits:
        found = kept_below(found, schema.own_limits(table, given.reading).to_numpy(), numbers["least_seen"])
    return with_columns(pd.DataFrame(np.concatenate(found), columns=numbers.names), nodes[list(schema.categories)])


def within_rules(schema: Schema, known: pd.DataFrame, proposals: pd.DataFrame, are_draws: bool) -> pd.DataFrame:
    """Copies of the `known` rows, completed by the `proposals` with possible values that keep the rules. All are coded.

    What was given is copied, and not sent to the model's units and back.
    """
    numbers, given = schema.numbers, np.resize(known, proposals.shape)
    free = np.isnan(given)

    def possible(table: pd.DataFrame) -> pd.DataFrame:
        values = table.to_numpy(copy=True)
        part = values[:, : len(numbers.names)]
        part[:] = numbers.possible_draws(part, True) if are_draws else numbers.possible_means(part)
        return pd.DataFrame(np.where(free, values, given), columns=known.columns)

    table = possible(proposals)
    if schema.rules:
        table = possible(mended(schema.rules, table, free))
    # The missing values of a sum have shared its excess, but rounding and limits leave some. One column after another
    # takes what it can of that; first those that upset no other sum.
    summed = [name for rule in schema.rules if isinstance(rule, ExactSum) for name in rule.names]
    for name in sorted(summed, key=summed.count):
        if (takes := free & (known.columns == name) & breaks_a_rule(schema.rules, table)[:, None]).any():
            table = possible(mended(schema.rules, table, takes))
    return table


def completed(schema: Schema, given: Input, propose: Callable[[Input], pd.DataFrame], are_draws: bool) -> pd.DataFrame:
    """The nodes of an input `in_parts`, with levels. `propose` gives one copy of it, as `proposed` does.
    For means, the input is `with_likeliest_answers` already."""

    def with_levels(table: pd.DataFrame) -> pd.DataFrame:
        levels = {name: each.filled(given.beside[name], table[name].to_numpy()) for name, each in categories.items()}
        return table.assign(**levels).set_axis(given.table.index)[schema.names]

    def copies(rows: Input) -> pd.DataFrame:
        return propose(rows.take(np.tile(np.arange(len(rows.beside)), TRIES)))

    if are_draws:  # each outvotes all the later ones, so the first that is allowed wins
        given = with_answers(schema, given, copies, 0.5 ** np.arange(TRIES))
    known, categories = coded(schema, given), schema.categories
    table = within_rules(schema, known, propose(given), are_draws)
    if known[fixed := fixed_columns(schema, given)].isna().any(axis=None):
        # A subject who never states such a value gets one for all rows, and the rest is filled again given that.
        # The median of several draws would vary too little.
        by_subject = table[fixed].groupby(given.beside[SUBJECT].to_numpy())
        shared = by_subject.transform("first") if are_draws else by_subject.transform("quantile", 0.5, "lower")
        table.update(shared.mask(known[fixed].notna().to_numpy()))
        given = given.assign(with_levels(table)[fixed])
        table = within_rules(schema, coded(schema, given), propose(given), are_draws)
    return with_levels(table)
