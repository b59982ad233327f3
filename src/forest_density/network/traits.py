"""Testing the activity of modules against traits of the rows.

A trait is one *contrast*, or several: a number's normal scores, or each level against the others. The units are the
rows, or their groups.

    Between units: each unit has its mean activity and its mean contrast, and Student's test judges their correlation.
    Within groups: each group gives the slope of activity on the contrast, and Student's test judges their mean. For two
    levels, that is the paired test.

What the covariates predict of a contrast is taken off it, as it has been off the activity.
"""

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.sparse.linalg import lsqr

from forest_density.columns.categories import in_one_spelling, text_columns
from forest_density.columns.correlated_rows import alike_in_series
from forest_density.network.row_columns import levels_of
from forest_density.network.units import Units
from forest_density.support.errors import InputError, listing, warn, withheld_warnings
from forest_density.tables.missing import stray_codes, without_codes
from forest_density.tables.words import Holds, what_column_holds

COLUMNS = ["module", "trait", "effect", "q_value", "level", "units", "paired"]
LEAST_UNITS = 3  # that leave a correlation one degree of freedom
LEAST_SHARE_LEFT = 0.01  # of a trait's variance, once the covariates have explained it
LEAST_REPEATS = 10  # rows that agree with another of their level; so many would do so by chance once in a thousand


class _Tests(NamedTuple):
    """Of one contrast. The `effects` are correlations, and the arrays are (modules,)."""

    effects: np.ndarray
    p_values: np.ndarray
    units: int


def contrast_tests(
    activity: pd.DataFrame, traits: pd.DataFrame, covariates: pd.DataFrame, sampled: Units
) -> pd.DataFrame:
    """All have the same rows. A row of the result is a module and a contrast."""
    values, parts = np.nan_to_num(activity.to_numpy()), []
    for name, trait in usable_traits(traits, covariates, sampled).items():
        rows, units = trait.notna().to_numpy(), sampled.of_rows(trait)
        paired = bool(_varies_within(trait[rows], units).mean() >= 0.5)
        for level, contrast in _contrasts(trait[rows]):
            test = _within if paired else partial(_between, serial=sampled.serial and units.max() + 1 == len(units))
            found = test(values[rows], contrast, covariates[rows], units)
            tests = {"effect": found.effects, "p_value": found.p_values, "units": found.units, "paired": paired}
            parts.append(pd.DataFrame({"module": activity.columns, "trait": name, "level": level, **tests}))
    return pd.concat(parts, ignore_index=True)


def by_trait(contrasts: pd.DataFrame) -> pd.DataFrame:
    """A row for each module and trait, the surest first. It has the contrast with the largest effect, and the least
    p-value times the number of contrasts."""
    of_trait = contrasts.groupby(["module", "trait"], sort=False)["p_value"]
    table = contrasts.assign(p_value=np.minimum(of_trait.transform("min") * of_trait.transform("size"), 1))
    table = table.sort_values("effect", key=abs, ascending=False, kind="stable").drop_duplicates(["module", "trait"])
    table = table.sort_values("p_value", kind="stable", ignore_index=True)
    return table.assign(q_value=stats.false_discovery_control(table["p_value"]) if len(table) else np.empty(0))[COLUMNS]


def usable_traits(traits: pd.DataFrame, covariates: pd.DataFrame, sampled: Units, strict: bool = True) -> pd.DataFrame:
    """Without those that cannot be tested, which are named. If `strict`, one that a covariate removed is an error."""
    if len(repeated := traits.columns[traits.columns.duplicated()]):
        raise InputError(f"Two traits are named {repeated[0]!r}. Rename one.")
    traits = without_codes(traits, stray_codes(traits)).apply(in_one_spelling)
    with withheld_warnings():
        no_levels = text_columns(traits, named=())[1]
    reasons = {}
    for name, trait in traits.items():
        if trait.nunique() < 2:
            reasons[name] = "it does not vary"
        elif name in no_levels:
            reasons[name] = "dates, identifiers or free text"
        elif pd.api.types.infer_dtype(trait) in ("string", "mixed", "mixed-integer") and (
            what_column_holds(trait) is Holds.NUMBERS
        ):
            reasons[name] = "numbers that are written as text, or have a word among them"
        elif removers := _removed_by(trait.dropna(), covariates[trait.notna().to_numpy()]):
            reasons[name] = f"it follows from the covariate {' and '.join(map(repr, removers))}"
            if strict:
                raise InputError(
                    f"The trait {name!r} cannot be tested: {reasons[name]}, whose effect is already removed. "
                    "Fit again without that covariate; if it is the subject, name it in groups instead."
                )
        elif len(set(sampled.of_rows(trait))) < LEAST_UNITS:
            reasons[name] = f"it has values in fewer than {LEAST_UNITS} rows or groups"
    left_out = listing((f"{name!r} ({reason})" for name, reason in reasons.items()), 30)
    if len(reasons) == traits.shape[1]:
        raise InputError(f"No trait can be tested: {left_out}. Give numbers, or levels that repeat.")
    if reasons:
        warn(f"Left out traits that cannot be tested: {left_out}.")
    return traits.drop(columns=list(reasons))


def _removed_by(trait: pd.Series, covariates: pd.DataFrame) -> list[str]:
    """The covariates that fix the trait: by their levels, alone or crossed, or as numbers."""
    names, values = list(covariates.columns), pd.factorize(trait)[0]
    for crossed in [*combinations(names, 1), *combinations(names, 2), *([tuple(names)] if len(names) > 2 else [])]:
        levels = covariates.groupby(list(crossed), observed=True).ngroup().to_numpy()
        count, with_trait = levels.max() + 1, len(np.unique(levels * len(values) + values))
        # Most rows must have a level that repeats, or its effect is not in the model.
        if with_trait == count <= len(values) / 2 and (len(crossed) == 1 or len(values) - count >= LEAST_REPEATS):
            return list(crossed)
    columns, _ = _covariate_columns(covariates)
    if all(_without(columns, each).var() < LEAST_SHARE_LEFT * each.var() for _, each in _contrasts(trait)):
        return [name for name in names if name == trait.name] or names
    return []


def is_number(column: pd.Series) -> bool:
    """Ordered levels count as one."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return bool(column.dtype.ordered) and column.nunique() > 2
    return column.infer_objects().dtype.kind in "iuf"


def _normal_scores(column: pd.Series) -> np.ndarray:
    numbers = column.cat.codes if isinstance(column.dtype, pd.CategoricalDtype) else column
    return stats.norm.ppf(stats.rankdata(numbers.to_numpy(float)) / (len(column) + 1))


def _contrasts(trait: pd.Series) -> Iterator[tuple[str | None, np.ndarray]]:
    """Each with its level. Of two levels, the second is set against the first."""
    if is_number(trait):
        yield None, _normal_scores(trait)
        return
    codes, levels = levels_of(trait)
    for code in [1] if len(levels) == 2 else np.flatnonzero(np.bincount(codes) > 1):
        yield levels[code], (codes == code).astype(float)


def _indicators(codes: np.ndarray) -> Any:
    """Sparse (rows, levels)."""
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def _covariate_columns(covariates: pd.DataFrame) -> tuple[Any, int]:
    """Those of a regression, with a constant; and at most how many degrees of freedom they use beside it."""
    parts, degrees = [np.ones((len(covariates), 1))], 0
    for _, column in covariates.items():
        if column.dtype.kind in "iuf":
            parts.append(_normal_scores(column)[:, None])
            degrees += column.nunique() > 1
        else:
            parts.append(_indicators(pd.factorize(column)[0]))
            degrees += column.nunique() - 1
    return sparse.hstack([*map(sparse.csr_array, parts)], format="csr"), degrees


def _without(columns: Any, contrast: np.ndarray) -> np.ndarray:
    """What a regression on the `columns` leaves of it."""
    return contrast - columns @ lsqr(columns, contrast, atol=1e-10, btol=1e-10, iter_lim=1000)[0]


def _varies_within(values: Any, units: np.ndarray) -> np.ndarray:
    """Marks the units."""
    codes, firsts = pd.factorize(values)[0], np.unique(units, return_index=True)[1]
    return np.bincount(units, codes != codes[firsts][units]) > 0


def _between(
    activity: np.ndarray, contrast: np.ndarray, covariates: pd.DataFrame, units: np.ndarray, serial: bool
) -> _Tests:
    members, firsts = _indicators(units).T, np.unique(units, return_index=True)[1]
    means, contrast = members @ activity / np.bincount(units)[:, None], members @ contrast / np.bincount(units)
    of_units = [name for name, column in covariates.items() if not _varies_within(column, units).any()]
    columns, degrees_used = _covariate_columns(covariates[of_units].iloc[firsts])
    left, degrees = _without(columns, contrast), len(firsts) - 2 - degrees_used
    if degrees < 1 or left.var() <= LEAST_SHARE_LEFT * contrast.var():
        return _no_test(activity, len(firsts))
    effects = left @ means / np.maximum(len(left) * left.std() * means.std(axis=0), 1e-300)
    if serial:
        degrees = np.maximum(
            len(left) / (1 + alike_in_series(means.T) * alike_in_series(left[None])) - 2 - degrees_used, 1
        )
    t = effects * np.sqrt(degrees / np.maximum(1 - effects**2, 1e-15))
    return _Tests(np.clip(effects, -1, 1), 2 * stats.t.sf(np.abs(t), degrees), len(firsts))


def _within(activity: np.ndarray, contrast: np.ndarray, covariates: pd.DataFrame, units: np.ndarray) -> _Tests:
    members, rows = _indicators(units), np.bincount(units)
    left = _without(sparse.hstack([members, _covariate_columns(covariates)[0]], format="csr"), contrast)
    squares = np.bincount(units, left**2)
    used = _varies_within(contrast, units) & (squares > 1e-9 * rows)
    if used.sum() < 2:
        return _no_test(activity, used.sum())
    slopes = (members.multiply(left[:, None]).T @ activity)[used] / squares[used, None]
    variances = members.T @ activity**2 / rows[:, None] - (members.T @ activity / rows[:, None]) ** 2
    effects = slopes.mean(axis=0) * np.sqrt(
        (squares / rows)[used].mean() / np.maximum(variances[used].mean(axis=0), 1e-12)
    )
    t = slopes.mean(axis=0) / np.maximum(stats.sem(slopes), 1e-12)
    return _Tests(np.clip(effects, -1, 1), 2 * stats.t.sf(np.abs(t), used.sum() - 1), used.sum())


def _no_test(activity: np.ndarray, units: int) -> _Tests:
    return _Tests(np.zeros(activity.shape[1]), np.ones(activity.shape[1]), units)
