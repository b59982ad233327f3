"""A new kind of margin takes one class and one entry in `MARGINS`. docs/architecture.md points here."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from helpers import named_edges
from scipy import stats

from forest_density import ForestDensity, load
from forest_density.margins import blocks
from forest_density.margins.margin import Margin, MarginFit
from forest_density.margins.scores.intervals import Intervals


@dataclass(frozen=True)
class WaitingTimes(Margin):
    """An exponential law for each column whose name says that it is a wait."""

    kind = "waiting times"
    means: np.ndarray

    @classmethod
    def takes(cls, schema):
        return np.char.startswith(schema.variables, "wait")

    @classmethod
    def fit(cls, data):
        means = np.nanmean(data.values, axis=1)
        logs = np.nansum(stats.expon.logpdf(data.values, scale=means[:, None]), axis=0)
        return MarginFit(cls(means), left_out=logs - len(means) / len(logs), degrees_used=np.zeros(len(means)))

    def to_record(self):
        return {"means": self.means}

    @classmethod
    def from_record(cls, record, variables, terms):
        return cls(record.positive("means", variables))

    @property
    def discrete(self):
        return np.zeros(len(self.means), dtype=bool)

    def intervals(self, variables, values, conditions):
        law = stats.expon(scale=self.means[variables, None])
        scores = stats.norm.isf(law.sf(values))
        return Intervals.points(scores), law.logpdf(values) - stats.norm.logpdf(scores)

    def quantiles(self, variable, scores, conditions):
        return stats.expon.isf(stats.norm.sf(scores), scale=self.means[variable])


def test_a_new_margin_is_fitted_scored_imputed_drawn_and_saved(monkeypatch, rng, tmp_path):
    monkeypatch.setattr(blocks, "MARGINS", [WaitingTimes, *blocks.MARGINS])
    z = rng.multivariate_normal([0, 0, 0], [[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]], 1000)
    table = pd.DataFrame({"wait": stats.expon.isf(stats.norm.sf(z[:, 0]), scale=3), "load": z[:, 1], "z": z[:, 2]})
    ForestDensity().fit(table).save(tmp_path / "model")
    model = load(tmp_path / "model")

    assert named_edges(model) == {("load", "wait")}
    alone = stats.expon.logpdf(table["wait"], scale=table["wait"].mean())
    np.testing.assert_allclose(model.score_samples(table.assign(load=np.nan, z=np.nan)), alone, atol=0.02)
    assert model.impute(table[:200].assign(wait=np.nan))["wait"].corr(table["wait"]) > 0.7
    assert model.sample(4000)["wait"].std() == pytest.approx(3, rel=0.15)
    assert model.explain(table[:1].assign(wait=40.0, load=-1.0))["variable"].item() == "wait"
