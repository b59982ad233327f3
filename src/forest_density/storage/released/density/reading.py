"""From the record of an old density to its parts. A damaged file must fail here, and not when it is used."""

import numpy as np

from forest_density.density.conditionals import Conditionals
from forest_density.density.mixture.student import Student
from forest_density.margins.blocks import Margins
from forest_density.storage.released.density.forest import Forest
from forest_density.storage.released.density.further_parents import WHOLE, FurtherParents, Regression
from forest_density.storage.released.density.normal_mixture import NormalMixture
from forest_density.storage.released.density.pairs import Checkerboard, Pair
from forest_density.storage.released.density.residual_copula import ResidualCopula
from forest_density.support.records import Record, require

NO_FACTOR = -1  # stands second in a term that is no product


def old_conditionals(
    record: Record, margins: Margins, pairs: np.ndarray, on_residuals: Record | None
) -> list[tuple[float, Conditionals]]:
    """The parts of a density that are built on its forest, each with its weight.

    The forest itself is first. Its weight is what the others leave, and the Student terms in `record["residual"]`.
    `pairs` (edges, 2) are its edges, and `on_residuals` is the Student term that was a copula of its residuals.
    """
    on_edges: dict[int, Pair] = {}
    for part in record.parts("pair_laws"):
        found = {"normal mixture": _mixtures, "checkerboard": _checkerboards}[part["kind"]](part.part("laws"))
        on_edges.update(zip(part.integers("edges", len(found)), found, strict=True))
    forest = Forest(margins, pairs, [on_edges[edge] for edge in range(len(pairs))])

    parts: list[tuple[float, Conditionals]] = []
    if record.has("further_parents"):
        further = record.part("further_parents")
        parts.append((_weight(further), _further_parents(further, forest)))
    if on_residuals is not None:
        parts.append((_weight(on_residuals), ResidualCopula(forest, _student(on_residuals, len(margins)))))
    left = 1 - sum(map(_weight, record.parts("residual"))) - sum(weight for weight, _ in parts)
    require(left > 0, "weights")
    return [(left, forest), *parts]


def _weight(record: Record) -> float:
    return float(record.positive("weight"))


def _mixtures(record: Record) -> list[Pair]:
    sizes = record.integers("sizes", None, least=1)
    count = sizes.sum()
    means = [record.array(key, count) for key in ("mean_a", "mean_b")]
    sds = [np.sqrt(record.positive(key, count)) for key in ("variance_a", "variance_b")]
    correlations = record.array("covariance", count) / (sds[0] * sds[1])
    require((np.abs(correlations) < 1).all(), "mixtures")
    columns = np.array([record.positive("weight", count), *means, *sds, correlations])[..., None]
    return [NormalMixture(*part) for part in np.split(columns, sizes.cumsum(), axis=1)[:-1]]


def _checkerboards(record: Record) -> list[Pair]:
    boards: list[Pair] = []
    for board in record.parts("boards"):
        a, b = (np.array([-np.inf, *board.array(side, None), np.inf]) for side in "ab")
        require((np.diff(a) > 0).all() and (np.diff(b) > 0).all(), "checkerboards")
        boards.append(Checkerboard(a, b, board.positive("ratios", len(a) - 1, len(b) - 1)))
    return boards


def _student(record: Record, d: int) -> Student:
    degrees = float(record.array("degrees"))
    require(degrees > 2, "degrees")
    return Student(degrees, record.array("mean", d), record.positive("variances", d), record.array("loadings", d, None))


def _further_parents(record: Record, forest: Forest) -> FurtherParents:
    d = len(forest.order)
    level_counts = {variable: len(bounds) - 1 for variable, bounds in forest.margins.level_bounds.items()}
    features = record.integers("features", None, 2)
    # A number had eight mean functions.
    require(all(owner < d and function < level_counts.get(owner, 8) for owner, function in features), "features")

    sizes = record.integers("sizes", None, least=1)
    count = len(sizes)
    factors = record.integers("terms", sizes.sum(), 2, least=NO_FACTOR, below=len(features))
    require((factors[:, 0] != NO_FACTOR).all(), "terms")
    ends = sizes.cumsum()[:-1]
    fields = (
        record.array("intercepts", count),
        record.positive("spreads", count),
        record.positive("fallbacks", count),
        [[features[term[term != NO_FACTOR]] for term in terms] for terms in np.split(factors, ends)],
        np.split(record.array("coefficients", len(factors)), ends),
    )
    variables = record.integers("variables", count, below=d)
    levels = record.integers("questions", count, least=WHOLE)
    regressions: list[dict[int, Regression]] = [{} for _ in range(d)]
    for variable, level, regression in zip(variables, levels, map(Regression, *fields), strict=True):
        allowed = range(level_counts[variable] - 1) if variable in level_counts else [WHOLE]
        require(level in allowed and level not in regressions[variable] and regression.fallback < 1, "regressions")
        regressions[variable][level] = regression

    order = record.integers("order", d, below=d)
    density = FurtherParents(forest, order, regressions)
    positions = np.argsort(order)
    parents_first = all((positions[parents] < positions[v]).all() for v, parents in enumerate(density.parents))
    require(len(set(order)) == d and parents_first, "order")
    return density
