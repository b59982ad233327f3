"""Drawing and imputing on wide tables of generated genotypes."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import ndtri

from forest_density.model.estimator import ForestDensity
from forest_density.research.methods.imputers import hide

ALLELE_SHARES = 0.05, 0.5  # the range of the rarer allele's
LINKAGE = 0.7, 0.98  # that of the correlation between the scores of neighbouring sites...
BLOCK_SITES = 20  # ...within a block of this many, on average
HIDDEN_SHARE = 0.1
IMPUTED_SHARE = 0.1  # new rows, for each that is fitted


def generate_genotypes(rows: int, sites: int, seed: int = 0) -> np.ndarray:
    """Each is the sum of two haplotypes, whose scores are a Markov chain along the sites."""
    rng = np.random.default_rng(seed)
    scores = rng.standard_normal((sites, 2, rows))
    correlations = rng.uniform(*LINKAGE, sites) * (rng.random(sites) > 1 / BLOCK_SITES)
    for site, r in enumerate(correlations[1:], 1):
        scores[site] = r * scores[site - 1] + np.sqrt(1 - r * r) * scores[site]
    return (scores < ndtri(rng.uniform(*ALLELE_SHARES, (sites, 1, 1)))).sum(axis=1).T.astype(float)


def genotype_works(rows: int, drawn_sites: int, imputed_sites: int, n_jobs: int) -> dict[str, Callable[[], object]]:
    """A model makes its tables once. That counts in the time to impute, but not in that of draws after the first."""
    drawing = ForestDensity(n_jobs=n_jobs).fit(generate_genotypes(rows, drawn_sites))
    drawing.sample(1)
    holed = hide(generate_genotypes(rows + round(IMPUTED_SHARE * rows), imputed_sites), HIDDEN_SHARE, seed=0)
    imputing = ForestDensity(n_jobs=n_jobs).fit(holed[:rows])

    def impute() -> object:
        vars(imputing._fitted.density).pop("finite_tables", None)
        return imputing.impute(holed[rows:])

    return {
        f"sample(1) again, {rows} x {drawn_sites} genotypes": partial(drawing.sample, 1),
        f"impute {len(holed) - rows} rows, {rows} x {imputed_sites} genotypes": impute,
    }
