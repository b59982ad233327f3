"""The design of a table: each column's role, what its numbers are, and how its rows hang together.

What the settings leave open is recognised here, once, for Python, the command and the workflow.
"""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forest_density.columns.categories import in_one_spelling, text_columns
from forest_density.columns.correlated_rows import (
    IDENTIFIER,
    MIN_SUBJECTS,
    SUBJECT_NAME,
    copies_or_series,
    subject_column,
    survey_of,
)
from forest_density.columns.depth import where_counts_are
from forest_density.columns.groups import group_numbers
from forest_density.columns.inputs import Input
from forest_density.columns.name_lists import chosen_variables, listed_names
from forest_density.columns.other_tables import refuse_other_tables
from forest_density.columns.sizes import find_sizes
from forest_density.support.errors import listing, warn
from forest_density.support.names import NONE, SIZED_TRANSFORMS
from forest_density.support.settings import Settings
from forest_density.tables.missing import stray_codes, without_codes
from forest_density.tables.sparse import Table

_BATCH_NAME = re.compile(r"(?i)(batch|plate|lane|run|site|cent(re|er)|library)[ ._-]?(id|name)?")
MAX_NARROW_COLUMNS = 200  # in a wider table, only its first and last few columns of numbers could be the subjects


class TableDesign(NamedTuple):
    """`settings` have what was found in place of "auto", and `findings` say it in words.

    `numbers` are in the file's units, and `beside` has the columns that are named in the four lists. `variables` are
    those that the caller chose, if any. `groups` has a number for each row, unless they are independent or `serial`.
    """

    settings: Settings
    findings: list[str]
    numbers: Table
    beside: pd.DataFrame
    covariates: list[str]
    categories: list[str]
    left_out: list[str]
    variables: list[str] | None
    codes: dict[str, list[float]]  # that mark a column's missing values
    groups: np.ndarray | None
    serial: bool


def find_design(given: Input, settings: Settings) -> TableDesign:
    def named(keys: list[Any]) -> list[str]:
        return list(dict.fromkeys(given.names_of(keys)))

    covariates, groups = named(settings.covariates), named([key for key in settings.groups if key != NONE])
    categories = [name for name in named(settings.category_names) if name not in covariates]
    listed = [] if settings.variables is None else named(listed_names("variables", settings.variables, given.columns))
    in_roles = {"covariates": covariates, "groups": groups, "categorical": categories}
    has_a_role, findings, codes = [*categories, *covariates, *groups], [], given.reading.codes
    # Only for its error, which names the setting whose column is absent.
    given.split(has_a_role, " or ".join(setting for setting, names in in_roles.items() if names))
    finds_groups, text, left_out = settings.takes_intervals and not settings.groups, list[str](), list[str]()

    if isinstance(table := given.table, pd.DataFrame):
        if not given.reading.has_codes and settings.takes_intervals:
            codes = stray_codes(table.drop(columns=[*named(settings.category_names), *groups], errors="ignore"))
            given = given._replace(table=(table := without_codes(table, codes)))
        keys = _text_and_codes(table, besides=[*has_a_role, *listed])
        if finds_groups and keys.size and (subject := subject_column(keys, survey_of(table.select_dtypes("number")))):
            groups, finds_groups = [subject], False
            findings.append(f"subjects in {subject!r} (groups {NONE!r} overrules)")
        numbered = keys.select_dtypes("number").drop(columns=groups, errors="ignore")
        if left_out := [name for name in numbered if IDENTIFIER.fullmatch(name) and numbered[name].is_unique]:
            warn(f"Left out {listing(map(repr, left_out))}, which labels the rows. To keep it, list it in variables.")
    for table in (given.table, given.beside) if settings.keeps_text else (given.table,):
        if isinstance(table, pd.DataFrame):
            found, unfit = text_columns(table, [*has_a_role, *groups], levels_wanted=settings.keeps_text)
            text, left_out = text + found, left_out + unfit
    if groups and text:  # a subject's name or address would be saved with the model
        columns = given.split([*groups, *text], "groups")[1]
        within, levels = columns.groupby(groups, observed=True).nunique().max(), columns.nunique()
        many = max(levels[groups[0]], MIN_SUBJECTS) / 2
        if names := [name for name in text if within[name] == 1 and levels[name] > many]:
            warn(f"Left out {listing(map(repr, names))}, which labels the subjects. To keep it, set categorical.")
        text, left_out = [name for name in text if name not in names], left_out + names
    if text and not settings.takes_intervals:
        warn(f"Left out text, which density={settings.density!r} cannot take: {listing(map(repr, text))}.")
    variables = (
        chosen_variables(listed, [*given.columns, *categories, *text]) if settings.variables is not None else None
    )
    categories += [name for name in text if settings.takes_intervals and name in (variables or text)]
    left_out += [name for name in text if name not in categories]

    rest, beside = given.split(list(dict.fromkeys([*covariates, *groups, *categories, *left_out])), "categorical")
    numbers, beside = rest.numbers(), beside.apply(in_one_spelling) if beside.size else beside
    refuse_other_tables(numbers, beside, is_known=bool(covariates or settings.groups or settings.category_names))
    settings = _with_transform(settings.but(groups=groups or settings.groups), numbers, given, findings)
    if settings.transform in SIZED_TRANSFORMS:
        batches = [name for name in text if _BATCH_NAME.fullmatch(name) or SUBJECT_NAME.match(name)]
        for name in (name for name in batches if name in categories and beside[name].notna().all()):
            covariates, categories = [*covariates, name], [other for other in categories if other != name]
            findings.append(f"batches in {name!r}, so it is a covariate (naming it in categorical overrules)")

    row_groups, serial = group_numbers(beside[groups[0]]) if groups else None, False
    if finds_groups and settings.transform != "log_returns":
        row_groups, serial = copies_or_series(numbers)
        if row_groups is not None:
            findings.append(f"copies of {row_groups.max() + 1:,} rows, each one group (groups {NONE!r} overrules)")
        if serial:
            findings.append(f"a series, whose neighbouring rows are alike (groups {NONE!r} overrules)")
    return TableDesign(
        settings, findings, numbers, beside, covariates, categories, left_out, variables, codes, row_groups, serial
    )


def _text_and_codes(table: pd.DataFrame, besides: list[str]) -> pd.DataFrame:
    """The columns that could label rows or subjects."""
    at = np.arange(table.shape[1])
    outer = (len(at) <= MAX_NARROW_COLUMNS) | (at < 5) | (at >= len(at) - 5)
    kinds = np.array([dtype.kind for dtype in table.dtypes])
    whole = outer & np.isin(kinds, list("iuf"))
    first = table.iloc[:1000, whole].to_numpy(float, na_value=0)
    is_wide = first.max(axis=0, initial=0) >= MIN_SUBJECTS - 1  # which spares ratings and answers a closer look
    is_named = np.array([bool(IDENTIFIER.fullmatch(name)) for name in table.columns[whole]], dtype=bool)
    whole[whole] = (first == np.rint(first)).all(axis=0) & (is_wide | is_named)
    return table.loc[:, (whole | np.isin(kinds, list("OU"))) & ~table.columns.isin(besides)]


def _with_transform(settings: Settings, numbers: Table, given: Input, findings: list[str]) -> Settings:
    """It adds to the `findings`. The paper's densities take a table as it is."""
    asked = None if settings.transform in ("auto", NONE) else settings.transform
    sizes = find_sizes(numbers) if asked in (None, "log", "log1p") else None
    if sizes is None:
        return settings.but(transform=asked)
    if given.reading.count_layer:
        warn(f"The table looks like {sizes.words}. {where_counts_are(given.reading.count_layer)}")
    if settings.transform != "auto" or not settings.takes_intervals:
        warn(f"The table looks like {sizes.words}. Without transform {sizes.transform!r}, all its columns are linked.")
        return settings.but(transform=asked)
    transform = "log_ratio" if settings.below_detection else sizes.transform
    others = listing(map(repr, numbers.columns.difference(sizes.library or numbers.columns)))
    findings.append(
        f"{sizes.words}{f' beside {others}' * bool(others)}, so transform {transform!r} (transform {NONE!r} overrules)"
    )
    return settings.but(
        transform=transform,
        libraries=[sizes.library] if sizes.library else [],
        standardize=settings.standardize and transform != "counts",  # which changes no result of the default model
    )
