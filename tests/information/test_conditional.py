"""The compiled tests of pairs, against regressions on the rows themselves."""

import itertools

import made_up
import numpy as np
import pytest
from forest_density.information.conditional import independence
from forest_density.information.conditional.factors import principal_factors
from forest_density.information.conditional.independence import Guards, IndependenceTests, log_chi_square_tail
from helpers import training_of
from scipy import stats

from forest_density.dependence.significance import q_values
from forest_density.fitting.scored import score_rows
from forest_density.graphs.edges import NOBODY, Gram


def measurements(rng):
    z = made_up.scores(rng, 500, 12) + rng.standard_normal((500, 1))
    z[:, 7] += z[:, 6] ** 2
    return made_up.named(z), {}


def mixed_with_gaps(rng):
    table, _ = measurements(rng)
    table["g2"], table["g3"] = table["g2"].round(), table["g3"] > 0
    table["g4"] = np.array(list("abcdefghijkl"))[stats.rankdata(table["g4"]).astype(int) * 12 // 501]
    return table.mask(rng.random(table.shape) < 0.1).astype({"g3": float}), {}


def counts(rng):
    return made_up.three_donors(rng, d=12), {"transform": "counts", "covariates": ["donor"]}


def prepared(kind):
    table, settings = kind(np.random.default_rng(0))
    scored = score_rows(training_of(table, **settings))
    gram, codes = Gram(scored.scores, 2), scored.scores.codes
    table, offsets, widths = gram.features[:3]
    columns = [
        table[offset:][codes.by_row(at)[:, None].astype(int) * width + np.arange(width)].astype(float)
        for at, (offset, width) in enumerate(zip(offsets, widths, strict=True))
    ]
    return IndependenceTests(gram, scored.sampling), columns, scored.scores.present(slice(0, len(widths)))


@pytest.mark.parametrize("kind", [measurements, mixed_with_gaps, counts])
def test_features_are_orthonormal_and_their_products_are_sums_over_rows(kind, rng):
    tests, columns, present = prepared(kind)
    for own, has in zip(columns, present, strict=True):
        np.testing.assert_allclose(own.T @ own / has.sum(), np.eye(own.shape[1]), atol=1e-4)
        np.testing.assert_allclose(own.mean(axis=0), 0, atol=1e-5)
        assert not own[~has].any()
    assert kind is not mixed_with_gaps or {1, 11} <= {own.shape[1] for own in columns}
    products, pairs = tests.gram.products, np.array([*itertools.permutations(range(12), 2)])[rng.permutation(132)[:40]]
    expected = np.concatenate([(columns[a].T @ columns[b]).ravel() for a, b in pairs])
    np.testing.assert_allclose(products.of_pairs(pairs), expected, atol=0.02)
    dense, weights = rng.standard_normal((len(columns[0]), 11)), rng.standard_normal((12, 9))
    np.testing.assert_allclose(products.with_columns(dense), np.hstack(columns).T @ dense, atol=0.01)
    np.testing.assert_allclose(
        products.combine(weights), np.column_stack([own[:, 0] for own in columns]) @ weights, atol=1e-3
    )


def literal_evidence(tests, columns, x, y, given):
    """And the straight partial correlation. `given` is (rows, any number)."""
    ends, variances, features = [], [], tests.gram.features
    for end in (x, y):
        left = columns[end] - given @ np.linalg.lstsq(given, columns[end])[0]
        basis, triangle = np.linalg.qr(left)
        ends.append(basis * np.sign(triangle.diagonal()))
        variances.append(left[:, 0].var())
    doubt = np.prod(1 - np.array(variances)) * (independence.MISFIT**2 + independence.ROUNDING**2 / np.prod(variances))
    r = ends[0].T @ ends[1]
    excess = np.abs(r) * np.outer(*(np.sqrt(np.maximum(stats.kurtosis(columns[end]), 0)) for end in (x, y))) + 1e-4
    squares = r**2 * 2 * ((1 + excess) * np.log1p(excess) - excess) / excess**2
    rows, doubt = tests.sampling.rows - given.shape[1], doubt + tests.sampling.depth_shares[[x, y]].prod()

    def log_p(part):
        statistic = -np.log1p(-part.sum() * (1 - 1 / rows)) / (1 / (rows - 2 - part.size / 2) + doubt)
        return stats.chi2.logsf(statistic, part.size)

    assert min(features.widths[[x, y]]) > 1
    levels = zip((squares[:1, :1], squares[0], squares[:, 0]), (0.9, 0.05, 0.05), strict=True)
    return max(0, *(np.log(level) - log_p(part) for part, level in levels)), r[0, 0]


@pytest.mark.parametrize("kind", [measurements, counts])
@pytest.mark.parametrize("with_factors", [False, True])
def test_the_tests_match_regressions_on_the_rows(kind, with_factors, rng):
    tests, columns, _ = prepared(kind)
    factors = principal_factors(tests.gram, tests.gram.rows, 0) if with_factors else tests.unguarded.factors
    assert bool(factors.size) == with_factors
    firsts, sets = (
        np.column_stack([own[:, 0] for own in columns]),
        np.array([rng.permutation(12)[:5] for _ in range(12)]),
    )
    sets[:4, :2], sets[:4, 2:] = [(0, 4), (6, 7), (8, 9), (10, 11)], [1, 2, 3]
    sets[-1, 3:] = NOBODY
    whole, least = tests.given_all(sets, Guards(factors)), tests.given_subsets(sets, Guards(factors), enough=-1.0)
    for at, (x, y, *others) in enumerate(sets):
        left_out = np.delete(firsts, [x, y], axis=1) @ np.delete(factors.loadings, [x, y], axis=0)
        others = [other for other in others if other != NOBODY]

        def given(chosen, x=x, y=y, left_out=left_out):
            return literal_evidence(tests, columns, x, y, np.hstack([left_out, *(columns[one] for one in chosen)]))

        assert whole.evidence[at] == pytest.approx(given(others)[0], abs=0.15, rel=0.002)
        assert whole.straight[at] == pytest.approx(given(others)[1], abs=1e-4)
        path, seen = [], [given([])[0]]
        while len(path) < len(others):
            evidence, best = min((given([*path, one])[0], one) for one in others if one not in path)
            path, seen = [*path, best], [*seen, evidence]
        assert least.evidence[at] == pytest.approx(min(seen), abs=0.15, rel=0.002)


def test_the_factors_are_principal_components():
    tests, columns, _ = prepared(measurements)
    values, vectors = np.linalg.eigh(np.corrcoef([own[:, 0] for own in columns]))
    factors = principal_factors(tests.gram, tests.gram.rows, 0)
    np.testing.assert_allclose(factors.covariances.diagonal(), values[::-1][: factors.size], rtol=1e-4)
    assert abs(factors.loadings[:, 0] @ vectors[:, -1]) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("gaps", ["none", "scattered", "in the same rows"])
def test_p_values_hold_their_level_given_a_common_cause(gaps, rng):
    """The cause has gaps too, so taking those for its mean would leave every pair dependent."""
    z = rng.standard_normal((1000, 41))
    z[:, 1:] += z[:, :1]
    holes = {"none": np.ones(z.shape), "scattered": rng.random(z.shape), "in the same rows": rng.random((1000, 2))}[
        gaps
    ]
    z[holes[:, np.arange(41) % holes.shape[1]] < 0.25] = np.nan
    scored = score_rows(training_of(z))
    tests = IndependenceTests(Gram(scored.scores, 1), scored.sampling)
    hub = training_of(z).schema.variables.index("x0")
    sets = np.array([(*pair, hub) for pair in itertools.combinations(set(range(41)) - {hub}, 2)])
    p = np.exp(-tests.given_all(sets, tests.unguarded).evidence)
    assert (0.02 if gaps == "none" else 0) < (p < 0.05).mean() < 0.1 and (p < 0.001).sum() <= 4


@pytest.mark.parametrize("degrees", [1, 2, 7, 60, 900])
def test_the_tail_of_chi_square(degrees):
    for statistic in [*stats.chi2.isf(np.geomspace(0.9, 1e-200, 40), degrees), degrees]:
        assert log_chi_square_tail(statistic, degrees) == pytest.approx(
            -stats.chi2.logsf(statistic, degrees), abs=0.15, rel=0.002
        )


def test_q_values_count_the_pairs_that_were_not_tested(rng):
    p = rng.random(200) ** 8
    expected = stats.false_discovery_control(np.append(p, np.ones(800)))[:200]
    np.testing.assert_allclose(q_values(-np.log(p), 1000), expected)
