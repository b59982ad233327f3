import numpy as np
import pandas as pd
import pytest
from scipy import stats

from forest_density.research import claims, verdicts
from forest_density.research.pages import markdown
from forest_density.research.studies.arabidopsis.run import log_mass
from forest_density.research.studies.comparison.run import _scores


@pytest.mark.parametrize(("shift", "verdict"), [(3, "reproduced"), (-3, "not reproduced"), (0, "inconclusive")])
def test_verdicts_follow_the_numbers(shift, verdict):
    noise = pd.Series(np.linspace(-1, 1, 12))
    assert verdicts.above(noise + shift, 0, "").verdict == verdicts.below(noise - shift, 0, "").verdict == verdict
    scores = pd.DataFrame({"paper": noise + shift, "glasso": 0.0}).rename_axis("seed").reset_index()
    scores = scores.melt("seed", var_name="method", value_name="heldout_loglik").assign(design="halves")
    claim = claims.claims_of("arabidopsis")["arabidopsis_forest_beats_glasso"]
    assert claim.check({"scores": scores}).verdict == verdict


def test_intervals_are_students(rng):
    values = rng.standard_normal(7)
    mean, width = verdicts.interval(values)
    assert (mean - width, mean + width) == pytest.approx(tuple(stats.ttest_1samp(values, 0).confidence_interval()))
    assert verdicts.above(pd.Series([5.0]), 0, "").verdict == "inconclusive"


def test_a_stand_in_never_decides_a_claim():
    columns = {"variables": 100, "largest": 95, "shared_with_forest": 0.5, "large_components": 3}
    scores = pd.DataFrame(
        [
            {"seed": seed, "method": method} | columns
            for seed in (0, 1)
            for method in ("forest", "neighbourhood", "restricted")
        ]
    )
    for study, verdict in (("hapmap_synthetic", "not testable"), ("hapmap_original", "reproduced")):
        rows = claims.judge({study: {"scores": scores}}).query("claim.str.startswith('hapmap')")
        assert set(rows["verdict"]) == {verdict}
        assert rows["measured"].str.contains("stand-in").all() == (study == "hapmap_synthetic")


def test_log_mass_matches_integration(chain):
    import naive

    train, pairs = chain.to_numpy()[:25, :3], np.array([[0, 1], [1, 2]])
    h2 = np.array([naive.bandwidths(column)[1] for column in train.T])
    grids = np.linspace(train.min(axis=0) - 6 * h2, train.max(axis=0) + 6 * h2, 30).T
    points = np.stack(np.meshgrid(*grids), axis=-1).reshape(-1, 3)
    mass = np.exp(naive.forest_log_density(train, pairs, points)).sum() * np.prod(grids[:, 1] - grids[:, 0])
    assert log_mass(train, pairs, side=30) == pytest.approx(np.log(mass))


def test_rows_of_zero_density_are_counted_not_hidden():
    scores = _scores(np.array([1.0, 3.0, -np.inf, np.nan]), np.array([2.0, 2.5, 0.0, 0.0]))
    assert (scores["mean_loglik"], scores["non_finite"], scores["gap_where_finite"]) == (-np.inf, 0.5, -0.25)


def test_names_stay_text_in_the_summary():
    row = markdown(pd.DataFrame({"note": ["<b>& $x_1$ | [a](b)"], "x": [1.234], "x_se": [0.5]})).splitlines()[-1]
    assert row == r"| &lt;b&gt;&amp; \$x_1\$ \| \[a\](b) | 1.23 ± 0.50 |"
