"""The copula density as the plain arrays of a model file, and back. Format 1 has no residual law and no domains."""

from typing import Any

import numpy as np

from forest_density.densities.copula import CopulaDensity
from forest_density.densities.margins.margin import Margins
from forest_density.densities.pairs.mixture import COMPONENT
from forest_density.densities.residual.law import Term
from forest_density.densities.residual.student import Student
from forest_density.tables.domains import Domains

_COMPONENT_FIELDS = len(COMPONENT.descr)


def require(condition: Any, part: str) -> None:
    if not condition:
        raise ValueError(f"bad {part}")


def copula_arrays(density: CopulaDensity) -> dict[str, np.ndarray]:
    margins, components = density.margins, np.concatenate([np.empty(0, COMPONENT), *density.mixtures])
    arrays = {
        "locations": np.column_stack([margins.centres, margins.scales]),
        "margins": np.column_stack([margins.knots, margins.heights]),
        "margin_sizes": margins.sizes,
        "mixtures": components.view(np.float64).reshape(-1, _COMPONENT_FIELDS),
        "mixture_sizes": np.array([len(mixture) for mixture in density.mixtures], dtype=np.int64),
    }
    if density.domains is not None:
        arrays |= {f"domain_{name}": array for name, array in density.domains._asdict().items()}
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


def read_copula(arrays: dict[str, np.ndarray], d: int) -> CopulaDensity:
    table, sizes = _joined(arrays, "margin", d, 2)
    (centres, scales), (knots, heights) = arrays["locations"].astype(float).T, table.T.copy()
    require(scales.shape == (d,) and (scales > 0).all(), "scales")
    margins = Margins(centres, scales, sizes, knots, heights)
    first, last = margins.starts[:-1], margins.starts[1:] - 1
    require((knots[first] < 0).all() and (knots[last] > 0).all(), "knots")
    require((np.delete(np.diff(knots), last[:-1]) > 0).all(), "knots")

    table, sizes = _joined(arrays, "mixture", len(arrays["pairs"]), _COMPONENT_FIELDS)
    components = table.ravel().view(COMPONENT)
    require((components["weight"] > 0).all() and (components["variance_a"] > 0).all(), "mixtures")
    require((components["variance_a"] * components["variance_b"] > components["covariance"] ** 2).all(), "covariances")
    mixtures = np.split(components, np.cumsum(sizes))[:-1]
    return CopulaDensity(margins, arrays["pairs"], mixtures, _residual(arrays, d), _domains(arrays, d))


def _residual(arrays: dict[str, np.ndarray], d: int) -> list[Term]:
    terms: list[Term] = []
    while f"term_{len(terms)}" in arrays:
        (weight, on_residuals, degrees), table = arrays[f"term_{len(terms)}"], arrays[f"law_{len(terms)}"].astype(float)
        require(
            weight > 0 and degrees > 2 and table.ndim == 2 and len(table) == d and (table[:, 1] > 0).all(),
            "residual law",
        )
        law = Student(float(degrees), table[:, 0].copy(), table[:, 1].copy(), table[:, 2:].copy())
        terms.append(Term(float(weight), bool(on_residuals), law))
    require(sum(term.weight for term in terms) < 1 and sum(term.on_residuals for term in terms) <= 1, "residual law")
    return terms


def _domains(arrays: dict[str, np.ndarray], d: int) -> Domains | None:
    if "domain_low" not in arrays:
        return None
    domains = Domains(*(arrays[f"domain_{name}"] for name in Domains._fields))
    require(all(part.shape == (d,) for part in domains[:5]) and (domains.low <= domains.high).all(), "domains")
    require(domains.mass_columns.shape == domains.mass_values.shape == domains.mass_shares.shape, "point masses")
    return domains
