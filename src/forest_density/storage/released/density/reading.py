"""From the record of an old density to its parts. A damaged file must fail here, and not when it is used."""

import numpy as np

from forest_density.density.copula import CopulaDensity, Weighted
from forest_density.density.mixture.components import Component
from forest_density.density.mixture.model import Mixture
from forest_density.margins.blocks import Margins
from forest_density.storage.released.density.forest import OldForest
from forest_density.storage.released.density.further_parents import WHOLE, FurtherParents, OldRegression
from forest_density.storage.released.density.normal_mixture import NormalMixture
from forest_density.storage.released.density.pairs import Checkerboard, Pair
from forest_density.storage.released.density.residual_copula import ResidualCopula
from forest_density.support.records import Record, require

NO_FACTOR = -1  # stands second in a term that is no product


def old_density(record: Record, pairs: np.ndarray, variables: int) -> CopulaDensity:
    """Of formats 1 to 4, whose forest has these `pairs` (edges, 2). Its weight is what the other parts leave."""
    margins = Margins.from_record(record.part("margins"), variables)
    on_edges: dict[int, Pair] = {}
    for part in record.parts("pair_laws"):
        found = {"normal mixture": _mixtures, "checkerboard": _checkerboards}[part["kind"]](part.part("laws"))
        on_edges.update(zip(part.integers("edges", len(found)), found, strict=True))
    forest = OldForest(margins, pairs, [on_edges[edge] for edge in range(len(pairs))])

    parts, mixture = [], Mixture.from_record(record, margins)
    if record.has("further_parents"):
        further = record.part("further_parents")
        parts.append(Weighted(float(further.positive("weight")), _further_parents(further, forest)))
    for each in record.parts("on_residuals") if record.has("on_residuals") else ():
        weight, student = Component.from_record(each, variables)
        parts.append(Weighted(weight, ResidualCopula(forest, student, record.flags("empty", variables))))
    left = 1 - sum(each.weight for each in parts) - sum(each.weight for each in mixture.components)
    require(left > 0, "weights")
    return CopulaDensity(margins, pairs, [Weighted(left, forest), *parts], mixture)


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


def _further_parents(record: Record, forest: OldForest) -> FurtherParents:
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
    regressions: list[dict[int, OldRegression]] = [{} for _ in range(d)]
    for variable, level, regression in zip(variables, levels, map(OldRegression, *fields), strict=True):
        allowed = range(level_counts[variable] - 1) if variable in level_counts else [WHOLE]
        require(level in allowed and level not in regressions[variable] and regression.fallback < 1, "regressions")
        regressions[variable][level] = regression

    order = record.integers("order", d, below=d)
    density = FurtherParents(forest, order, regressions)
    positions = np.argsort(order)
    parents_first = all((positions[parents] < positions[v]).all() for v, parents in enumerate(density.parents))
    require(len(set(order)) == d and parents_first, "order")
    return density
