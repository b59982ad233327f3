"""The shortcuts for large tables, each against the literal way."""

import tracemalloc
from dataclasses import replace
from functools import partial

import anndata
import numpy as np
import pandas as pd
import pytest
from helpers import dependence_of, planned, training_of
from scipy import sparse

from forest_density import ForestDensity
from forest_density.columns.by_column import Extent, picked, rearranged
from forest_density.dependence import screen
from forest_density.fitting.scored import score_rows
from forest_density.graphs.edges import Edges, as_set, positions_in
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.collect import EntryCollector, ScoredEntries
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.tally import Tally
from forest_density.model.estimator import fit_in_steps
from forest_density.research import synthetic
from forest_density.research.pipeline.handover import hand_over, take_over
from forest_density.research.shards import after, estimate_shard
from forest_density.research.studies.benchmark import scale
from forest_density.research.studies.benchmark.atlas import generate_atlas
from forest_density.support.errors import DataWarning
from forest_density.support.parallel import batches
from forest_density.support.steps import EDGES, MARGINS, STEPS, TILES, Shard, Steps
from forest_density.tables.options import ReadOptions
from forest_density.tables.reading import load_table
from forest_density.unusual import surprise


def model_for(atlas, **settings):
    return ForestDensity(transform="counts", covariates=["donor"], regulators=atlas.regulators.tolist(), **settings)


@pytest.fixture(scope="module")
def atlas():
    """With a few gaps."""
    made = generate_atlas(5000, 120, 10)
    made.counts.data[::997] = np.nan
    return made


@pytest.fixture(scope="module")
def training(atlas):
    return training_of(
        atlas.table, transform="counts", covariates=["donor"], regulators=atlas.regulators.tolist(), n_jobs=1
    )


@pytest.fixture(scope="module")
def scored(training):
    return score_rows(training)


def test_a_tally_gives_back_its_table(rng):
    values = rng.choice([0, 0, 0, 1, 2, 7.5, np.nan], (6, 200))
    strata, present = rng.integers(3, size=200), ~np.isnan(values)
    tally = Tally.of(values, replace(Conditions.none(len(strata)), strata=strata, matrix=np.ones((3, 1))))
    np.testing.assert_array_equal(tally.spread(tally.values), values)
    np.testing.assert_array_equal(tally.spread(tally.laws)[present], (3 * np.arange(6)[:, None] + strata)[present])
    entries = tally.entry_map.spread(np.arange(len(tally.laws)))[present]
    np.testing.assert_array_equal(np.bincount(entries, minlength=len(tally.laws)), tally.counts)


def test_passes_over_a_sparse_table_match_the_dense_ones(rng):
    values = rng.choice([0, 0, 1, 5, np.nan], (40, 7))
    values[:, 0], values[:, 1], values[:, 2] = np.nan, 0, 3
    matrix, rows, columns = sparse.csr_array(values), rng.permutation(40), np.array([5, 2, 3])
    np.testing.assert_array_equal(Extent.of(matrix), Extent.of(values))
    np.testing.assert_array_equal(rearranged(matrix, rows, columns).toarray(), values[rows][:, columns])
    np.testing.assert_array_equal(picked(matrix.tocsc(), rows, rows % 7), values[rows, rows % 7])


def test_sparse_scores_are_those_of_each_value_on_its_own(training, scored):
    values, rows, scores = training.rows.values.toarray(), np.array([3, 70, 4999]), scored.scores
    alone = [scored.margins.intervals(values[[row]], training.conditions[[row]].compact())[0] for row in rows]
    expected = np.hstack([[each.low for each in alone], [each.high for each in alone]]).reshape(3, 2, -1)
    for found in (scores.intervals()[:, rows], scores.take_rows(rows).intervals()):
        np.testing.assert_allclose([found.low, found.high], expected.transpose(1, 2, 0), atol=1e-9)
    np.testing.assert_allclose(scores.intervals_at(rows % 7, rows).high, expected[range(3), 1, rows % 7], atol=1e-9)
    np.testing.assert_array_equal(scores.intervals().gaps, np.isnan(values.T))


def test_the_quantiles_of_many_genes_at_once_are_the_counts_whose_intervals_hold_the_scores(training, scored, rng):
    genes, scores = np.sort(rng.integers(120, size=40)), rng.uniform(-2, 3.5, (40, 3))
    found = scored.margins.quantiles_by_row(genes, scores, training.conditions[np.arange(40)])
    assert (found > 0).mean() > 0.3
    for row, gene in enumerate(genes):
        counts = np.repeat(found[row, :, None], 120, axis=1)
        held = scored.margins.intervals(counts, training.conditions[[row] * 3].compact())[0][gene]
        assert ((held.low <= scores[row] + 1e-6) & (scores[row] <= held.high + 1e-6)).all()


def test_rows_that_threads_take_are_those_of_the_dense_table(scored, rng, monkeypatch):
    monkeypatch.setattr("forest_density.margins.scores.tally.TAKEN_VALUES", 3000)
    rows, whole = np.flatnonzero(rng.random(5000) < 0.5), scored.scores._map
    entries = np.arange(whole.starts[-1])
    np.testing.assert_array_equal(whole.take_rows(rows, 2).spread(entries), whole.spread(entries)[:, rows])


def test_the_forest_keeps_the_information_of_every_row_and_pair():
    atlas = generate_atlas(13_000, 260, 40)
    with planned(curved_rows=8192):
        model = model_for(atlas).fit(atlas.table)
    assert not model._fitted.plan["all_pairs"]
    assert model._fitted.forest.weights.sum() >= 0.995 * scale.exhaustive_gain(atlas, 2)


def test_a_tall_screen_sees_a_faint_straight_link_and_a_curved_one(rng):
    X = rng.standard_normal((40_000, 30))
    X[:, 10] += 0.03 * X[:, 0]
    X[:, 11] += 0.2 * X[:, 1] ** 2
    values = screen.Screen(dependence_of(X), 30, curved_rows=8192).tile(np.arange(10), np.arange(10, 30))
    assert as_set(np.argwhere(values >= np.sort(values, axis=None)[-2])) == {(0, 0), (1, 1)}


def test_rows_that_stay_sparse_are_scored_and_explained_by_the_forest_alone(atlas, monkeypatch):
    """Their intervals are rounded for that. New rows are explained by the forest too, but scored with the factors."""
    monkeypatch.setattr(surprise, "USUAL_ROWS", 5000)
    whole, alone = model_for(atlas).fit(atlas.table), model_for(atlas, residual=False).fit(atlas.table)
    with planned(dense_rows=4990, density_rows=4990):
        streamed = model_for(atlas).fit(atlas.table)
    literal = alone.explain(atlas.table)
    assert np.abs(streamed.row_scores_ - alone.row_scores_).mean() < 0.15
    for found in (streamed.explain(), streamed.explain(atlas.table)):
        same = found["variable"] == literal["variable"]
        assert np.abs(found["surprise"] - literal["surprise"]).mean() < 0.15 and same.mean() > 0.8
        np.testing.assert_array_equal(found["value"][same], literal["value"][same])
        assert np.abs(found["expected"] - literal["expected"])[same].mean() < 0.05
    assert "saw only 4,990 of its 5,000 rows" in streamed._fitted.shortcuts[0]
    assert streamed.score(atlas.table) == pytest.approx(whole.score(atlas.table), abs=0.2)


@pytest.mark.filterwarnings("ignore:Constant in the training rows", "ignore:The table has hidden structure")
def test_a_large_table_is_never_dense_and_threads_and_shards_change_nothing(monkeypatch):
    monkeypatch.setattr(screen, "TALL_TILE_SIDE", 64)
    monkeypatch.setattr("forest_density.support.memory.DENSE_COUNTS", 0)
    atlas = generate_atlas(60_000, 400, 20)
    atlas.counts.data[atlas.counts.data < 3] = 0  # so that the stored counts take little room themselves
    atlas.counts.eliminate_zeros()
    with planned(curved_rows=8192):
        sharded = model_for(atlas, n_jobs=2, n_resamples=2)
        shards = Edges.join(estimate_shard(sharded, atlas.table, None, Shard(at, 2)) for at in range(2))
        fit_in_steps(sharded, atlas.table, None, after(shards))
        tracemalloc.start()
        whole = model_for(atlas, n_jobs=1, n_resamples=2).fit(atlas.table)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 8 * 60_000 * 400
    pd.testing.assert_frame_equal(whole.ranked_edges(), sharded.ranked_edges(), check_exact=True)
    pd.testing.assert_frame_equal(whole.explain(), sharded.explain(), check_exact=True)
    np.testing.assert_array_equal(whole.edge_confidence_, sharded.edge_confidence_)


@pytest.mark.parametrize("curved_rows", [5000, 1500])
def test_sparse_products_are_the_dense_ones(scored, curved_rows, monkeypatch):
    tiles = []
    for cost in (0, np.inf):
        monkeypatch.setattr(screen, "STORED_COUNT_COST", cost)
        sifted = screen.Screen(scored.dependence(1), 120, curved_rows)
        assert sifted._is_sparse == (cost == 0)
        tiles.append([sifted.tile(*np.split(np.arange(120), [50])[::way]).ravel() for way in (1, -1)])
    np.testing.assert_allclose(*tiles, rtol=1e-3, atol=2e-6)


@pytest.mark.parametrize("shards", [1, 3])
def test_steps_in_jobs_of_their_own_give_the_same_model(atlas, shards, tmp_path, monkeypatch):
    monkeypatch.setattr(screen, "TALL_TILE_SIDE", 32)
    monkeypatch.setattr("forest_density.margins.counts.count_batches", lambda counts, _: batches(counts.shape[0], 16))
    table = replace(atlas.table, matrix=atlas.counts.multiply(np.arange(120) != 119).tocsr())  # which gets a warning
    earlier = {}
    with planned(all_pairs=False):
        for step in STEPS:
            parts = shards if step in (MARGINS, TILES, EDGES) else 1
            for number in range(parts):
                job = Steps(dict(earlier), last=step, shard=Shard(number, parts))
                hand_over(job.run(partial(fit_in_steps, model_for(atlas), table, None)), tmp_path / f"{step}{number}")
            earlier[step] = [take_over(tmp_path / f"{step}{number}") for number in range(parts)]
        with pytest.warns(DataWarning, match="G00119"):
            whole = model_for(atlas).fit(table)
        monkeypatch.delattr("forest_density.margins.counts.fit_negative_binomials")
        with pytest.warns(DataWarning, match="G00119"):
            joined = fit_in_steps(model_for(atlas), table, None, Steps(earlier))
    assert all(len(done.result) for step in (MARGINS, EDGES) for done in earlier[step][:2])
    pd.testing.assert_frame_equal(whole.ranked_edges(), joined.ranked_edges(), check_exact=True)
    np.testing.assert_array_equal(whole.row_scores_, joined.row_scores_)


def test_a_variable_with_more_entries_than_two_bytes_can_number():
    values = np.array([np.arange(70_000) % 3, np.arange(70_000), np.arange(70_000) % 5], dtype=float)
    counts, conditions = sparse.csr_array(values), Conditions.none(70_000)
    collector = EntryCollector(counts, conditions, "float64")
    for variable in batches(3, 1):
        tally = Tally.of(counts[variable], conditions)
        collector.add(variable, ScoredEntries.of(tally, Intervals.points(tally.values), "float64"))
    np.testing.assert_array_equal(collector.entry_map.spread(collector.intervals.low), values)


@pytest.mark.parametrize(("odd", "itemsize"), [(65_535, 2), (65_536, 4), (0.5, 4), (-1, 4), (np.nan, 4)])
def test_counts_are_read_in_pieces_and_held_in_two_bytes_if_they_fit(odd, itemsize, rng, tmp_path, monkeypatch):
    monkeypatch.setattr("forest_density.tables.formats.single_cell.BLOCK_ENTRIES", 7)
    values = rng.poisson(1, (20, 6)).astype(np.float32)
    values[-1, -1] = odd
    anndata.AnnData(sparse.csr_matrix(values)).write_h5ad(tmp_path / "cells.h5ad")
    matrix = load_table(tmp_path / "cells.h5ad", ReadOptions()).matrix
    by_column = rearranged(sparse.csr_array(values), np.arange(20), np.arange(6))
    for each in (matrix, by_column):
        np.testing.assert_array_equal(each.toarray(), values)
        assert each.data.itemsize == itemsize


def test_many_cells_of_few_genes_with_a_rounded_covariate_give_no_false_edges(rng):
    age, depths = rng.standard_normal((2, 12_000, 1))
    counts = rng.poisson(np.exp(1 + rng.normal(0, 0.3, 100) * age + 0.4 * depths))
    model = ForestDensity(transform="counts", covariates=["age"]).fit(
        pd.DataFrame(counts).add_prefix("g").assign(age=age)
    )
    assert len(model._fitted.density.design.covariates[0].rounded_to) == 40
    assert len(model.edges_) <= 1


def test_confidence_from_blocks_matches_whole_fits_to_the_resamples(rng):
    values = synthetic.expression(150, 60, 0).values
    model = ForestDensity(n_resamples=60).fit(values)
    refits = (ForestDensity(residual=False).fit(rng.permutation(values)[:95]) for _ in range(60))
    shares = np.mean([positions_in(model.edges_, refit.edges_) >= 0 for refit in refits], axis=0)
    assert (shares < 2 / 3).any()
    assert np.abs(model.edge_confidence_ - shares).mean() < 0.06
