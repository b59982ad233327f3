"""Summing out unknown scores, against the normal law's closed forms and against a sum over every combination."""

import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from forest_density import ForestDensity
from forest_density.densities.message_passing import MessagePassing
from forest_density.densities.outcomes import FINE_POINTS, Values
from forest_density.densities.pairs.laws import NormalMixture
from forest_density.densities.pairs.mixture import COMPONENT, gaussian_copulas
from forest_density.densities.score_forest import GRID_REACH, ScoreForest
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals


def passed(forest, scores):
    """For continuous `scores` (rows, variables): each row's log density, and the mean of each gap."""
    margins = SimpleNamespace(discrete=np.zeros(scores.shape[1], dtype=bool))
    conditions, means = Conditions.none(len(scores)), scores.copy()
    messages = MessagePassing(forest, margins, Intervals.points(scores.T), conditions, forest.grid_sizes())
    for node, unknown, chances in messages.posteriors:
        means[unknown, node] = chances @ messages.grid(node)
    return messages.log_likelihood, means


def test_every_pattern_of_gaps_in_a_gaussian_forest(rng):
    pairs, correlations = np.array([[0, 1], [1, 2], [1, 3], [3, 4]]), np.array([0.8, -0.6, 0.95, 0.4])
    precision = np.eye(6)
    for (i, j), r in zip(pairs, correlations, strict=True):
        precision[np.ix_([i, j], [i, j])] += np.linalg.inv([[1, r], [r, 1]]) - np.eye(2)
    covariance, known = np.linalg.inv(precision), np.array(list(itertools.product([True, False], repeat=6)))[:-1]
    scores = np.where(known, rng.multivariate_normal(np.zeros(6), covariance, len(known)), np.nan)
    logs, means = passed(
        ScoreForest(pairs, [NormalMixture(gaussian_copulas(r[None])) for r in correlations], 6), scores
    )
    for row, seen, log, mean in zip(scores, known, logs, means, strict=True):
        inner = covariance[np.ix_(seen, seen)]
        assert log == pytest.approx(stats.multivariate_normal(cov=inner).logpdf(row[seen]), abs=1e-6)
        np.testing.assert_allclose(mean, covariance[:, seen] @ np.linalg.solve(inner, row[seen]), atol=1e-6)


def test_two_neighbouring_gaps_between_curved_links(rng):
    table = np.array([[0.4, -1, 0.8, 0.5, 0.4, -0.3], [0.6, 0.7, -0.5, 0.7, 0.6, 0.45]])
    forest = ScoreForest(np.array([[0, 1], [1, 2], [2, 3]]), [NormalMixture(table.ravel().view(COMPONENT))] * 3, 4)
    points = np.stack(np.meshgrid([0.9], np.linspace(-7, 7, 301), np.linspace(-7, 7, 301), [-1.2]), axis=-1)

    def given(child, parent):
        pair, side = points[..., sorted([child, parent])], int(parent > child)
        joint = sum(w * stats.multivariate_normal([a, b], [[u, c], [c, v]]).pdf(pair) for w, a, b, u, v, c in table)
        margin = (
            stats.norm.pdf(points[..., parent, None], table[:, 1 + side], np.sqrt(table[:, 3 + side])) @ table[:, 0]
        )
        return joint / margin.squeeze()

    factors = [
        given(*edge) if edge[1] >= 0 else stats.norm.pdf(points[..., edge[0]]).squeeze()
        for edge in enumerate(forest.parents)
    ]
    masses = np.prod(factors, axis=0) * (14 / 300) ** 2
    (log,), (means,) = passed(forest, np.array([[0.9, np.nan, np.nan, -1.2]]))
    assert log == pytest.approx(np.log(masses.sum()), abs=1e-5)
    np.testing.assert_allclose(means, np.average(points.reshape(-1, 4), axis=0, weights=masses.ravel()), atol=1e-5)


def test_a_discrete_gap_is_the_sum_over_its_values(rng):
    """A complete row is a product over the edges, and so passes no message."""
    z = rng.standard_normal((900, 1)) + 0.6 * rng.standard_normal((900, 3))
    table = pd.DataFrame(
        {"a": z[:, 0], "b": np.digitize(z[:, 1], [-1, 0, 0.7]), "c": z[:, 1] + z[:, 2] > 0}, dtype=float
    )
    model, rows = ForestDensity(residual=False).fit(table), table[:20]
    chances = np.exp([model.score_samples(rows.assign(b=b, c=c)) for b in range(4) for c in range(2)]).reshape(4, 2, -1)
    np.testing.assert_allclose(
        model.score_samples(rows.assign(b=np.nan, c=np.nan)), np.log(chances.sum((0, 1))), atol=0.02
    )
    of_b = chances[:, rows["c"].astype(int), np.arange(20)]
    np.testing.assert_allclose(model.impute(rows.assign(b=np.nan))["b"], np.arange(4) @ of_b / of_b.sum(0), atol=0.03)


def test_values_are_interpolated_between_the_margins_quantiles(rng):
    margins = ForestDensity(residual=False).fit(rng.exponential(size=(100, 3)))._fitted.density.margins
    conditions, unknown = Conditions.none(1), np.array([[True], [False], [True]])
    values = Values(SimpleNamespace(margins=margins, conditions=conditions, unknown=unknown))
    nodes, scores = np.array([2, 0, 2]), rng.uniform(-2 * GRID_REACH, GRID_REACH - 0.1, (3, 50))
    grid = np.linspace(-GRID_REACH, GRID_REACH, FINE_POINTS)
    for node, own, found in zip(nodes, scores, values.at(nodes, np.zeros(3, dtype=int), scores), strict=True):
        np.testing.assert_allclose(found, np.interp(own, grid, margins.quantiles(node, grid[None], conditions)[0]))
