"""A score is a density in the table's units, whichever values happen to be heavy ties."""

import made_up
import numpy as np
import pytest
from scipy import stats

from forest_density import ForestDensity, load
from forest_density.cli import main
from forest_density.columns.rounding import grid_of
from forest_density.margins.measured.ties import untie


@pytest.mark.parametrize(
    ("change", "step"),
    [
        (lambda x: x.round(1), 0.1),
        (lambda x: x.round(2).astype(np.float32).astype(float), 0.01),
        (lambda x: (4 * x).round() / 4, 0.25),
        (lambda x: (x.round(1) / 1.2345 + 0.777).round(6), 0.1 / 1.2345),  # standardised, and saved
        (lambda x: np.where(np.arange(len(x)) % 20, x.round(1), x), 0.1),  # with some strays
        (lambda x: np.maximum(100 * x, 0).round(1), 0.1),  # zeros, and a grid that is mostly empty
        (lambda x: 50 * (4 * x).round(), 50),
        (lambda x: (x > 1.5) * 1.0, 1),
        (lambda x: np.maximum(x, 0), None),
        (lambda x: np.clip(5 * x, 0, 1), None),  # mostly whole, but far from rounded
    ],
)
def test_the_step_is_found(change, step, rng):
    grid = grid_of(np.sort(change(rng.standard_normal(600))))
    assert grid is None if step is None else grid.step == pytest.approx(step, rel=1e-4)


@pytest.mark.parametrize("settings", [{}, {"standardize": True}, {"transform": "log"}], ids=str)
def test_finer_rounding_scores_about_the_same(settings, rng):
    table = made_up.named(8 + made_up.scores(rng, 3000, 4, links=2))
    exact = ForestDensity(**settings).fit(table[:1500]).score(table[1500:])
    for decimals in (1, 2, 4):
        model = ForestDensity(**settings).fit(table[:1500].round(decimals))
        assert model.score(table[1500:].round(decimals)) == pytest.approx(exact, abs=0.25)
        assert model.row_scores_.mean() == pytest.approx(exact, abs=0.3)


def test_scores_follow_a_learning_curve_though_ties_come_and_go(rng):
    """Each column's commonest value has about 3% of the rows, and a few have a further decimal."""
    table = made_up.named(1.6 * made_up.scores(rng, 4000, 8))
    table = table.round(1).where(rng.random(table.shape) > 0.02, table.round(3))
    fits = [ForestDensity().fit(table[1000:].sample(n, random_state=n)) for n in (150, 300, 600, 1200, 2400)]
    assert len({tuple(fit._fitted.density.margins.discrete) for fit in fits}) > 1
    scores = np.array([fit.score(table[:1000]) for fit in fits])
    assert (np.diff(scores) > -0.1).all() and np.ptp(scores) < 0.8


@pytest.mark.parametrize("spread", [1, 1.6, 3, 6, 20])
def test_a_few_strays_do_not_make_a_kernel_fit_the_grid(spread, rng):
    exact = spread * rng.standard_normal(5000)
    model = ForestDensity().fit(np.where(rng.random(5000) < 0.02, exact.round(3), exact.round(1))[:, None])
    grid = np.arange(-60 * spread, 60 * spread)[:, None] / 10
    assert 0.1 * np.exp(model.score_samples(grid)).sum() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("spread", [2, 200])
def test_whole_numbers_score_their_probability_even_if_most_are_tens(spread, rng):
    tens = 10 * np.rint(spread * rng.standard_normal(3000))
    column = tens + rng.integers(1, 10, 3000) * (rng.random(3000) < 0.05)
    model = ForestDensity().fit(column[:, None])
    every = np.arange(-100.0 * spread, 100 * spread)
    chances = np.exp(model.score_samples(every[:, None]))
    assert chances.sum() == pytest.approx(1, abs=0.02)
    assert chances[every % 10 == 0].sum() == pytest.approx(0.95, abs=0.03)
    assert (model.sample(200) % 10 == 0).all()


def test_an_exact_tie_in_a_column_that_is_not_rounded_scores_its_probability(rng):
    model = ForestDensity().fit(np.maximum(rng.standard_normal((2000, 1)), 0))
    np.testing.assert_allclose(np.exp(model.score_samples([[0.0], [1.0]])), [0.5, stats.norm.pdf(1)], atol=0.03)


def test_a_stray_is_shown_as_it_was_given_and_standardising_changes_no_score(rng, tmp_path):
    table = made_up.named(8 + made_up.scores(rng, 400, 4, links=2)).round(1)
    table.iloc[0, 0] = 14.2345
    table.to_csv(tmp_path / "in.csv", index=False)
    assert main(["fit", str(tmp_path / "in.csv"), "--out", str(tmp_path / "out"), "--standardize", "--quiet"]) == 0
    whole = load(tmp_path / "out/model.npz")
    assert whole.explain(table)["value"].iloc[0] == ForestDensity().fit(table).explain()["value"].iloc[0] == 14.2345
    assert whole.score(table) == pytest.approx(ForestDensity().fit(table).score(table), abs=0.05)


def test_chance_ties_of_rounding_get_no_peak_and_heaps_do(rng):
    rounded = np.rint(6 * rng.standard_normal(400))
    days = rng.choice([1, 3, 7, 14, 28, 56, 90, 91, 100, 180, 365], 400, p=np.array([1, *[10] * 8, 2, 2]) / 85)
    heaped = np.where(rng.random(400) < 0.2, 5, rounded)
    peaks = untie(np.sort([rounded, days, heaped], axis=1)).peaks.values
    assert [set(each[~np.isnan(each)]) for each in peaks] == [set(), {3, 7, 14, 28, 56, 90, 91, 100}, {5}]
