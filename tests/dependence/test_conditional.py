"""The compiled tests of pairs, against regressions on the rows themselves."""

import made_up
import numpy as np
import pytest
from helpers import dependence_of
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable

from forest_density.dependence import independence
from forest_density.dependence.on_rows import retest_on_rows
from forest_density.dependence.regression import Matrix
from forest_density.dependence.significance import log_chi_square_tail, q_values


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
    """The table, its matrix, and each variable's features (rows, features)."""
    table, settings = kind(np.random.default_rng(0))
    table = dependence_of(table, **settings)
    d, features = len(table.scores), table.features
    matrix = Matrix(features, table.blocks(np.argwhere(~np.tri(d, dtype=bool))), np.full(d, 1e-9), 90)
    values = features.values(table.scores, slice(0, table.scores.rows)).astype(float).T
    return table, matrix, np.split(values, features.starts[1:-1], axis=1)


@pytest.mark.parametrize("kind", [measurements, mixed_with_gaps, counts])
def test_features_are_orthonormal_and_their_blocks_are_mean_products(kind):
    table, matrix, columns = prepared(kind)
    present, blocks = table.scores.present(slice(None)), matrix.blocks
    for at, (a, b) in enumerate(blocks.pairs):
        rows = present[a] & present[b]
        x, y = columns[a][rows], columns[b][rows]
        literal = x.T @ y / (rows.sum() if present.all() else np.linalg.norm(x[:, 0]) * np.linalg.norm(y[:, 0]))
        np.testing.assert_allclose(blocks.values[blocks.starts[at] : blocks.starts[at + 1]], literal.ravel(), atol=1e-5)
        assert blocks.shared[at] == rows.sum() and (a != b or np.abs(literal - np.eye(len(literal))).max() < 0.03)


def without_gaps(rng):
    return mixed_with_gaps(rng)[0].ffill().bfill(), {}


@pytest.mark.parametrize("kind", [measurements, without_gaps, counts])
def test_the_tests_match_regressions_on_the_rows(kind, rng, monkeypatch):
    monkeypatch.setattr(independence, "MISFIT", 0)
    monkeypatch.setattr(independence, "CURVE_MISFIT", 0)
    table, matrix, columns = prepared(kind)
    table.features.entropies[:] = 1e6
    matrix = matrix._replace(features=matrix.features._replace(peaks=0 * matrix.features.peaks))
    table = table._replace(sampling=table.sampling._replace(depth_shares=np.zeros(12)))
    sets, straight, widths = (
        np.array([rng.permutation(12)[:5] for _ in range(40)]),
        table.features.straight,
        table.features.widths,
    )
    found = independence.conditional_tests(matrix, table, sets[:, :2], sets[:, 2:], widths[sets[:, 2:]])

    def left(values, *given):
        given = np.hstack(given)
        return values - given @ np.linalg.lstsq(given, values)[0]

    for at, (child, other, *given) in enumerate(sets):
        y, given, evidence = columns[child][:, : straight[child]], np.hstack([columns[v] for v in given]), []
        for count, level in zip((straight[other], max(straight[other], 3), 99), independence.LEVELS, strict=True):
            x = columns[other][:, :count]
            ratio = np.subtract(*(np.linalg.slogdet(e.T @ e)[1] for e in (left(y, given), left(y, given, x))))
            free = table.sampling.rows - given.shape[1] - 1.5 - (x.shape[1] + y.shape[1]) / 2
            evidence.append(
                -stats.chi2.logsf(free * ratio, x.shape[1] * y.shape[1])
                + np.log(level / (0.9 if widths[other] == straight[other] else 1))
            )
        assert found.evidence[at] == pytest.approx(max(*evidence, 0), abs=0.2, rel=0.01)
        if found.signs[at]:
            assert found.signs[at] == np.sign(left(y, given)[:, 0] @ columns[other][:, 0])
    assert (found.signs != 0).sum() > 5


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_p_values_hold_their_level_given_a_common_cause(gaps, rng):
    cause = rng.standard_normal((600, 1))
    values = np.hstack([cause, cause + rng.standard_normal((600, 60))])
    table = dependence_of(np.where(rng.random(values.shape) < gaps, np.nan, values))
    pairs = np.argwhere(~np.tri(61, dtype=bool))
    matrix, pairs = Matrix(table.features, table.blocks(pairs), np.full(61, 1e-4), 90), pairs[60:]
    given = np.zeros((len(pairs), 1), int)
    p = np.exp(-independence.conditional_tests(matrix, table, pairs, given, given + 1).evidence)
    assert 0.01 < (p < 0.05).mean() < 0.07


def test_the_test_on_rows_is_cochran_mantel_and_haenszels(rng):
    a, b = rng.random((2, 2000)) < 0.5
    x, y = rng.random((2, 2000)) < 0.2 + 0.6 * (a & b)
    y |= x & (rng.random(2000) < 0.1)
    table = dependence_of(np.column_stack([x, y, a, b]).astype(float))
    strata = [stats.contingency.crosstab(x[rows], y[rows]).count for rows in (a & b, a & ~b, ~a & b, ~a & ~b)]
    (evidence,), _ = retest_on_rows(table, np.array([[0, 1]]), np.array([1]), np.array([[2, 3]]), np.ones((1, 2), int))
    assert evidence == pytest.approx(-np.log(StratifiedTable(strata).test_null_odds().pvalue), abs=0.2) and evidence > 3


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
