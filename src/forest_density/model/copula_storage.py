"""The copula density as the plain arrays of a model file, and back."""

from typing import Any

import numpy as np

from forest_density.densities.copula import CopulaDensity
from forest_density.densities.pairs.laws import Checkerboard, PairLaw
from forest_density.densities.pairs.mixture import COMPONENT
from forest_density.densities.residual.dichotomies import Dichotomies
from forest_density.densities.residual.law import Term
from forest_density.densities.residual.student import Student
from forest_density.margins.adjustment import KNOTS, Adjustment
from forest_density.margins.base import Margins
from forest_density.margins.counts.margins import CountMargins
from forest_density.margins.domains import Domains, Ties
from forest_density.margins.levels import LevelMargin, MixedMargins
from forest_density.margins.measured import MeasuredMargins
from forest_density.margins.regression import Shift
from forest_density.margins.univariate.tables import DensityTables

_COMPONENT_FIELDS = len(COMPONENT.descr)


def require(condition: Any, part: str) -> None:
    if not condition:
        raise ValueError(f"bad {part}")


def _prefixed(prefix: str, record: Any) -> dict[str, np.ndarray]:
    return {} if record is None else {f"{prefix}_{name}": array for name, array in record._asdict().items()}


def domain_arrays(domains: Domains) -> dict[str, np.ndarray]:
    return {f"domain_{name}": getattr(domains, name) for name in Domains.per_variable()} | _prefixed(
        "tie", domains.ties
    )


def _margin_arrays(margins: Margins) -> dict[str, np.ndarray]:
    if isinstance(margins, MixedMargins):
        arrays = {} if margins.numbers is None else _margin_arrays(margins.numbers)
        for variable, margin in margins.by_level.items():
            arrays |= {f"level_coefficients_{variable}": margin.coefficients, f"level_shares_{variable}": margin.shares}
        return arrays
    assert isinstance(margins, CountMargins | MeasuredMargins)
    arrays = domain_arrays(margins.domains) | _prefixed("adjustment", margins.adjustment)
    if isinstance(margins, CountMargins):
        return arrays | {"count_coefficients": margins.coefficients, "count_dispersions": margins.dispersions}
    tables = margins.tables
    return (
        arrays
        | _prefixed("shift", margins.shift)
        | {
            "locations": np.column_stack([tables.centres, tables.scales]),
            "margins": np.column_stack([tables.knots, tables.heights]),
            "margin_sizes": tables.sizes,
            "softness": margins.softness,
            "decays": margins.decays,
        }
    )


def copula_arrays(density: CopulaDensity) -> dict[str, np.ndarray]:
    arrays, mixtures = _margin_arrays(density.margins), []
    for edge, board in enumerate(density.mixtures):
        if isinstance(board, Checkerboard):
            arrays[f"board_{edge}"] = board.ratios
            arrays[f"board_bounds_{edge}"] = np.append(board.bounds_a[1:-1], board.bounds_b[1:-1])
        else:
            mixtures.append(board)
    arrays["mixtures"] = (
        np.concatenate([np.empty(0, COMPONENT), *mixtures]).view(np.float64).reshape(-1, _COMPONENT_FIELDS)
    )
    arrays["mixture_sizes"] = np.array([len(mixture) for mixture in mixtures], dtype=np.int64)
    arrays["rough_means"] = np.array(density.rough_means)
    for at, (weight, on_residuals, law) in enumerate(density.residual):
        arrays[f"term_{at}"] = np.array([weight, on_residuals, law.degrees])
        arrays[f"law_{at}"] = np.column_stack([law.mean, law.variances, law.loadings])
    return arrays


def _joined(arrays: dict[str, np.ndarray], name: str, count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """`count` tables of `width` columns that are stored end to end, and the length of each."""
    table, sizes = np.ascontiguousarray(arrays[f"{name}s"], float), arrays[f"{name}_sizes"]
    require(sizes.dtype.kind == "i" and sizes.shape == (count,), f"{name}s")
    require(((sizes > 0) & (sizes <= len(table))).all() and table.shape == (sizes.sum(), width), f"{name}s")
    return table, sizes.astype(np.int64)


def read_tables(arrays: dict[str, np.ndarray], d: int) -> DensityTables:
    table, sizes = _joined(arrays, "margin", d, 2)
    (centres, scales), (knots, heights) = arrays["locations"].astype(float).T, table.T.copy()
    require(scales.shape == (d,) and (scales > 0).all(), "scales")
    tables = DensityTables(centres, scales, sizes, knots, heights)
    first, last = tables.starts[:-1], tables.starts[1:] - 1
    require((knots[first] < 0).all() and (knots[last] > 0).all(), "knots")
    require((np.delete(np.diff(knots), last[:-1]) > 0).all(), "knots")
    return tables


def _margins(arrays: dict[str, np.ndarray], d: int, terms: int) -> Margins:
    def shaped(key: str, *shape: int) -> np.ndarray:
        require(arrays[key].shape == (d, *shape), "margins")
        return arrays[key].astype(float)

    shift, adjustment, domains = None, None, _domains(arrays, d)
    if "shift_locations" in arrays:
        shift = Shift(*(shaped(f"shift_{name}", terms) for name in Shift._fields))
    if "adjustment_heights" in arrays:
        heights = shaped("adjustment_heights", len(KNOTS))
        require((np.diff(heights) > 0).all(), "margins")
        adjustment = Adjustment(shaped("adjustment_locations", terms), shaped("adjustment_log_scales", terms), heights)
    if "count_coefficients" not in arrays:
        return MeasuredMargins(read_tables(arrays, d), domains, shaped("softness"), shaped("decays"), shift, adjustment)
    require(adjustment is not None and (shaped("count_dispersions") > 0).all(), "margins")
    assert adjustment is not None
    return CountMargins(shaped("count_coefficients", terms), shaped("count_dispersions"), adjustment, domains)


def _with_categories(arrays: dict[str, np.ndarray], d: int, terms: int, levels: dict[int, int]) -> Margins:
    by_level = {}
    for variable, count in levels.items():
        margin = LevelMargin(*(arrays[f"level_{name}_{variable}"].astype(float) for name in ("coefficients", "shares")))
        require(margin.coefficients.shape == (count - 1, terms) and margin.shares.shape == (count + 1,), "levels")
        require((margin.shares > 0).all() and np.isclose(margin.shares.sum(), 1), "levels")
        by_level[variable] = margin
    return MixedMargins(d, _margins(arrays, d - len(levels), terms) if len(levels) < d else None, by_level)


def _checkerboard(ratios: np.ndarray, inner_bounds: np.ndarray) -> Checkerboard:
    require(ratios.ndim == 2 and (ratios > 0).all() and inner_bounds.shape == (sum(ratios.shape) - 2,), "checkerboards")
    bounds = [np.array([-np.inf, *inner, np.inf]) for inner in np.split(inner_bounds, [len(ratios) - 1])]
    require(all((np.diff(each) > 0).all() for each in bounds), "checkerboards")
    return Checkerboard(bounds[0], bounds[1], ratios.astype(float))


def read_copula(arrays: dict[str, np.ndarray], d: int, terms: int, levels: dict[int, int]) -> CopulaDensity:
    """`terms` is the number of columns of the covariates' regression, and `levels` that of each category's levels."""
    pairs = arrays["pairs"]
    boards = [edge for edge in range(len(pairs)) if f"board_{edge}" in arrays]
    require(np.isin(pairs[boards], list(levels)).any(axis=1).all(), "checkerboards")
    table, sizes = _joined(arrays, "mixture", len(pairs) - len(boards), _COMPONENT_FIELDS)
    components = table.ravel().view(COMPONENT)
    require((components["weight"] > 0).all() and (components["variance_a"] > 0).all(), "mixtures")
    require((components["variance_a"] * components["variance_b"] > components["covariance"] ** 2).all(), "covariances")
    laws: list[PairLaw] = [*np.split(components, np.cumsum(sizes))[:-1]]
    for edge in boards:
        laws.insert(edge, _checkerboard(arrays[f"board_{edge}"], arrays[f"board_bounds_{edge}"]))
    margins = _with_categories(arrays, d, terms, levels) if levels else _margins(arrays, d, terms)
    residual = _residual(arrays, d, len(Dichotomies(margins).discrete))
    return CopulaDensity(margins, pairs, laws, residual, bool(arrays.get("rough_means", False)))


def _residual(arrays: dict[str, np.ndarray], d: int, score_columns: int) -> list[Term]:
    terms: list[Term] = []
    while f"term_{len(terms)}" in arrays:
        (weight, on_residuals, degrees), table = arrays[f"term_{len(terms)}"], arrays[f"law_{len(terms)}"].astype(float)
        require(table.ndim == 2 and len(table) == (d if on_residuals else score_columns), "residual law")
        require(weight > 0 and degrees > 2 and (table[:, 1] > 0).all(), "residual law")
        law = Student(float(degrees), table[:, 0].copy(), table[:, 1].copy(), table[:, 2:].copy())
        terms.append(Term(float(weight), bool(on_residuals), law))
    require(sum(term.weight for term in terms) < 1 and sum(term.on_residuals for term in terms) <= 1, "residual law")
    return terms


def _domains(arrays: dict[str, np.ndarray], d: int) -> Domains:
    fields, ties = (
        {name: arrays[f"domain_{name}"] for name in Domains.per_variable()},
        Ties(*(arrays[f"tie_{name}"] for name in Ties._fields)),
    )
    require(all(part.shape == (d,) for part in fields.values()) and (fields["low"] <= fields["high"]).all(), "domains")
    require(all(part.shape == (len(ties.values),) for part in ties) and ties.heavy.dtype == bool, "ties")
    require(ties.variables.dtype.kind == "i" and (np.diff([0, *ties.variables, d - 1]) >= 0).all(), "ties")
    return Domains(**fields, ties=ties)
