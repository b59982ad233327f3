"""The weights of a stack, judged by SciPy's optimiser on the objective."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import softmax

from forest_density.density import fit
from forest_density.margins.measured import table_fit
from forest_density.margins.stacking import HeldOutDensities, mixture_weights, stack


def problem_of(values, counts):
    densities = np.array([law.pdf(values) for law in (stats.norm(), stats.norm(2, 0.5), stats.t(2), stats.norm(-4))])
    return HeldOutDensities(
        densities[None], np.full((1, len(values)), 1e-3), counts[None], np.array([[2, 1, 0.5, 0.5]])
    )


@pytest.mark.parametrize("rounds", [fit.STACKING_ROUNDS, table_fit.STACKING_ROUNDS])
def test_the_shipped_rounds_come_close_to_the_best_weights(rounds, rng):
    values, counts = np.append(rng.standard_normal(50), rng.normal(2, 0.5, 25)), rng.integers(4, size=75)
    (densities,), (background,), _, (prior,) = problem = problem_of(values, counts)

    def objective(weights):
        return counts @ np.log(weights @ densities + background) + prior @ np.log(weights)

    best = softmax(optimize.minimize(lambda logs: -objective(softmax(logs)), np.zeros(4)).x)
    (weights,), (lead,) = mixture_weights(problem, rounds)
    np.testing.assert_allclose(weights, best, atol=0.01)
    assert objective(weights) > objective(best) - 0.01
    assert lead == pytest.approx(
        counts @ np.log((weights @ densities + background) / (densities[0] + background)), 1e-4
    )


def test_the_simplest_candidate_keeps_its_weight_until_the_mixture_leads_by_more_than_chance(rng):
    plain, lumpy = rng.standard_normal(300), np.append(rng.standard_normal(200), rng.normal(2, 0.5, 100))
    assert stack(problem_of(plain, np.ones(300)), 30)[0, 0] > 0.97
    assert stack(problem_of(lumpy, np.ones(300)), 30)[0, 1] == pytest.approx(1 / 3, abs=0.07)
