"""Recognising rows that are not independent: those of one subject, copies, and the neighbours in a series.

A `survey` is (variables, rows): some of the table's numbers, in the caller's order of rows.
"""

import re

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from forest_density.columns.groups import intraclass_correlations
from forest_density.support.errors import InputError, listing
from forest_density.tables.sparse import Table, dense_columns

_SUBJECT = r"(u?subj(ect)?|patient|participant|person|individual|respondent|donor|animal|mouse|rat)"
_NUMBER = r"[ ._-]?(id|#|no|nr|num(ber)?|code|name)?"
SUBJECT_NAME = re.compile(rf"(?i)^{_SUBJECT}{_NUMBER}$")
IDENTIFIER = re.compile(
    rf"(?i:({_SUBJECT}|sample|record|case|row){_NUMBER}|(.+[ ._-]|[pe])?id|mrn|seqn|index)|.*[a-z]I[Dd]"
)
SURVEYED_COLUMNS, SURVEYED_ROWS = 64, 5000
MIN_NAMED_SUBJECTS = 5  # fewer are the levels of a category
MIN_SUBJECTS, MAX_VISITS = 20, 20  # for a column with any other name; towns and batches have more rows each
MIN_DESIGN_EFFECT = 1.1  # a few copies change no p-value
SERIES_LAG = 8
MIN_SERIAL_CORRELATION = 0.5  # with less, rows are worth more than 0.6 independent ones each


def survey_of(table: Table) -> np.ndarray:
    names = table.columns.sort_values()
    return dense_columns(table, names[:: 1 + len(names) // SURVEYED_COLUMNS].tolist()).to_numpy(float).T


def _first_ranks(survey: np.ndarray) -> np.ndarray:
    first = survey[:, :SURVEYED_ROWS]
    return np.where(np.isnan(first), np.nan, rankdata(np.nan_to_num(first, nan=np.inf), axis=1))


def only_unit(columns: pd.DataFrame, problem: str) -> str | None:
    """The name of the one way in which these `columns` divide the rows. One with a name such as "donor" goes first."""
    names = [name for name in columns if SUBJECT_NAME.fullmatch(str(name))] or list(columns)
    if len({pd.factorize(columns[name])[0].tobytes() for name in names}) > 1:
        raise InputError(f"{problem} {listing(map(repr, names))}. Name the independent units in groups, or 'none'.")
    return names[0] if names else None


def subject_column(columns: pd.DataFrame, survey: np.ndarray) -> str | None:
    """Among `columns` of text or whole numbers. Many levels and a name such as "patient_id" show it. With only one of
    those, the other values must agree within each level but jump to the next, as they would not along an age."""

    def holds_subjects(name: str) -> bool:
        codes, levels = pd.factorize(columns[name], sort=columns[name].dtype.kind in "iuf")
        if not MIN_NAMED_SUBJECTS <= len(levels) < (codes >= 0).sum():
            return False
        if IDENTIFIER.fullmatch(name) and len(levels) >= MIN_SUBJECTS:
            return True
        is_numbered = levels.dtype.kind not in "iuf" or levels[-1] - levels[0] < 1.2 * len(levels)
        is_even = np.bincount(codes + 1).max() <= 3 * len(codes) / len(levels)
        are_many = is_numbered and max(MIN_SUBJECTS, len(codes) / MAX_VISITS) <= len(levels)
        if not (is_even and len(survey) and (are_many or SUBJECT_NAME.match(name))):
            return False
        ranks, codes = _first_ranks(survey), codes[:SURVEYED_ROWS] + 1
        alone, with_next = (np.median(intraclass_correlations(ranks, each)) for each in (codes, codes // 2))
        return bool(alone - with_next > 0.2)

    return only_unit(columns[[*filter(holds_subjects, columns)]], "The subjects could be those of")


def copies_or_series(numbers: Table) -> tuple[np.ndarray | None, bool]:
    """The groups of copies, if there are such; and whether the rows are a series instead."""
    if min(numbers.shape) < 2:
        return None, False
    groups = _copies_in(survey := survey_of(numbers))
    return groups, groups is None and _is_series(survey)


def _copies_in(survey: np.ndarray) -> np.ndarray | None:
    """A group for each row, if many are copies. Rows of a few ratings are equal by chance too, but then far more of
    them agree in just half of the columns. A row with nothing in it is no copy."""
    hashes = pd.util.hash_array(survey.ravel()).reshape(survey.shape)
    hashes *= 2 * np.arange(len(survey), dtype=np.uint64)[:, None] + 1
    is_empty = ~(survey > np.fmin.reduce(survey, axis=1, keepdims=True)).any(axis=0)
    keys = np.where(is_empty, np.arange(survey.shape[1], dtype=np.uint64), hashes.sum(axis=0))
    groups = pd.factorize(keys)[0]
    if (np.bincount(groups) ** 2).sum() < MIN_DESIGN_EFFECT * len(groups):
        return None
    by_half = max(len(pd.unique(hashes[start::2, ~is_empty].sum(axis=0))) for start in (0, 1))
    sizes = np.unique(keys[~is_empty], return_counts=True)[1]
    are_copies = by_half >= 0.95 * len(sizes) or np.gcd.reduce(sizes) > 1  # the second if every row was repeated
    return groups if are_copies and len(sizes) >= MIN_SUBJECTS else None


def _is_series(survey: np.ndarray) -> bool:
    """Whether a row is more like the next than like one a few rows on. In a table that is only sorted it is not,
    except in the columns that it was sorted by, whose steps nearly all go one way."""
    ranks = _first_ranks(survey)
    if ranks.shape[1] < 4 * SERIES_LAG:
        return False
    steps = np.diff(ranks)
    near, far = (np.nansum((ranks[:, lag:] - ranks[:, :-lag]) ** 2, axis=1) for lag in (1, SERIES_LAG))
    ups, downs = (steps > 0).sum(axis=1), (steps < 0).sum(axis=1)
    is_key = np.minimum(ups, downs) < np.maximum(0.2 * (ups + downs), SERIES_LAG)
    serial = ~is_key & (near < far * (1 - max(MIN_SERIAL_CORRELATION, 3 / np.sqrt(ranks.shape[1]))))
    return bool(serial.sum() >= max(2, (~is_key).sum() / 4))


def alike_in_series(values: np.ndarray) -> np.ndarray:
    """As `alike_in_groups`, for `values` (variables, rows) in their order in time. The variance of a correlation grows
    by 1 + 2 sum_k r_x(k) r_y(k) over the lags (Bartlett, 1935), which is at most one plus the product of these."""
    n = values.shape[1]
    centred = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
    products = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * n)) ** 2)[:, :n]
    squares = (products[:, 1:] / (products[:, :1] + 1e-300)) ** 2
    return np.sqrt(2 * squares.sum(axis=1, where=squares > 9 / n))  # a smaller one is within three standard errors
