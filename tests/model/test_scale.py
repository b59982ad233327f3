"""The shortcuts for large tables, each against the literal way."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import ranks_of
from scipy import sparse

from forest_density import ForestDensity
from forest_density.densities import surprise
from forest_density.densities.pairs import fit, points, residual_table
from forest_density.densities.pairs.residuals import residuals
from forest_density.graphs.edges import Edges, as_set, positions_in
from forest_density.information import intervals, screen
from forest_density.information.codes import Codes, cells_of, kinds_of
from forest_density.information.cpu import CpuBackend
from forest_density.information.driver import Shard
from forest_density.margins import covariates
from forest_density.margins.cells import Cells
from forest_density.margins.counts.negative_binomial import count_cells, score_up_to
from forest_density.margins.empirical import empirical_cells
from forest_density.margins.tally import Tally
from forest_density.model import default_fit, pair_information
from forest_density.model.estimator import estimate_shard, fit_from_shards
from forest_density.model.evidence import select_by_evidence, trial_of
from forest_density.research import synthetic
from forest_density.research.studies.benchmark import scale
from forest_density.research.studies.benchmark.atlas import generate_atlas
from forest_density.tables.sparse import Extent, rearranged


def model_for(atlas, **settings):
    return ForestDensity(transform="counts", covariates=["donor"], regulators=atlas.regulators.tolist(), **settings)


@pytest.fixture(scope="module")
def atlas():
    """With a few gaps."""
    made = generate_atlas(5000, 120, 10)
    made.counts.data[::997] = np.nan
    return made


@pytest.fixture(scope="module")
def fitted(atlas):
    training = scale._training(atlas, 1)
    margins, table, _ = default_fit.fit_cells(training)
    return training, margins.margins, table.cells


def test_a_tally_gives_back_its_table(rng):
    values = rng.choice([0, 0, 0, 1, 2, 7.5, np.nan], (6, 200))
    strata = rng.integers(3, size=200)
    tally = Tally.of(values, covariates.Conditions(strata, np.eye(3), np.zeros((3, 3)), np.zeros(3)))
    np.testing.assert_array_equal(tally.spread(tally.values), values)
    present = ~np.isnan(values)
    np.testing.assert_array_equal(
        tally.places.spread(tally.slots)[present], (3 * np.arange(6)[:, None] + strata)[present]
    )
    np.testing.assert_array_equal(
        np.bincount(tally.places.spread(np.arange(len(tally.slots)))[present], minlength=len(tally.slots)), tally.counts
    )


def test_passes_over_a_sparse_table_match_the_dense_ones(rng):
    values = rng.choice([0, 0, 1, 5, np.nan], (40, 7))
    values[:, 0], values[:, 1], values[:, 2] = np.nan, 0, 3
    matrix, rows, columns = sparse.csr_array(values), rng.permutation(40), np.array([5, 2, 3])
    np.testing.assert_array_equal(Extent.of(matrix), Extent.of(values))
    np.testing.assert_array_equal(rearranged(matrix, rows, columns).toarray(), values[rows][:, columns])


def test_summed_probabilities_match_the_incomplete_beta_function(rng):
    counts, (means, dispersions) = rng.integers(1, 90, 500).astype(float), np.exp(rng.normal(0, 2, (2, 500)))
    cells = count_cells(counts, means, dispersions)
    literal = [score_up_to(counts - step, means, dispersions) for step in (1, 0)]
    np.testing.assert_allclose([cells.low, cells.high], literal, atol=1e-5)


def test_sparse_cells_are_those_of_the_dense_table(fitted):
    training, margins, cells = fitted
    literal, rows = margins.cells(training.rows.values.toarray(), training.rows.conditions)[0], np.array([3, 70, 4999])
    for found, expected in [
        (cells[:], literal),
        (cells[5, rows], literal[5, rows]),
        (cells.take_rows(rows)[:], literal[:, rows]),
    ]:
        np.testing.assert_allclose([found.low, found.high], [expected.low, expected.high], atol=1e-9)


def test_tables_by_stratum_match_sums_over_the_rows(fitted, rng):
    cells, pairs = fitted[2], np.array([[0, 1], [0, 50], [3, 119], [0, 7]])
    spreads = intervals.bin_spreads(0.3)
    found = intervals.pair_tables(Codes.of(cells, 1), pairs, spreads, with_gains=False).spread
    first, second = (spreads[kinds_of(cells[ends])].astype(float) for ends in pairs.T)
    np.testing.assert_allclose(found, first.transpose(0, 2, 1) @ second, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("grouped", [False, True])
def test_binned_laws_match_those_of_the_rows(fitted, atlas, grouped):
    cells, groups = fitted[2], np.arange(5000) // 1000 if grouped else None
    pairs = np.column_stack([atlas.parents, np.arange(10, 120)])[:30]
    rounded = cells_of(kinds_of(cells[:])).map(lambda ends: np.where(cells[:].gaps, np.nan, ends))
    binned, literal = (
        fit.fit_pairs(cells, pairs, 1, groups, binned=np.ones(30, bool)),
        fit.fit_pairs(rounded, pairs, 1, groups),
    )
    np.testing.assert_allclose(binned.by_block[:, 1:], literal.by_block[:, 1:], atol=1e-4)
    assert binned.evidence().stack.sum() == pytest.approx(literal.evidence().stack.sum(), rel=0.005)
    assert np.corrcoef(*(sum(map(fits.row_gains, range(30))) for fits in (binned, literal)))[0, 1] > 0.99


def test_merged_points_give_the_gain_of_all_the_rows(monkeypatch):
    source = synthetic.non_monotone(6000, 6, 0)
    cells = empirical_cells(source.values)
    merged = fit.fit_pairs(cells, source.edges, 1).evidence().stack.sum()
    monkeypatch.setattr(points, "MERGED_FROM", 10**9)
    assert merged >= 0.995 * fit.fit_pairs(cells, source.edges, 1).evidence().stack.sum() > 0


def test_the_forest_keeps_the_gain_of_every_row_and_pair(monkeypatch):
    monkeypatch.setattr(screen, "SUMMED_PAIR_ROWS", 0)
    atlas = generate_atlas(13_000, 260, 40)
    model = model_for(atlas, residual=False).fit(atlas.table)
    assert model._fitted.forest.gains.sum() >= 0.995 * scale.exhaustive_gain(atlas, 2)


def test_a_tall_screen_sees_a_faint_straight_link_and_a_curved_one(monkeypatch, rng):
    X = rng.standard_normal((40_000, 30))
    X[:, 10] += 0.03 * X[:, 0]
    X[:, 11] += 0.2 * X[:, 1] ** 2
    tall = screen.Screen([ranks_of(X)], 1.0, pairs=10**9)
    values = tall.tile(CpuBackend(), slice(0, 10), slice(10, 30))
    assert tall.side == screen.TALL_TILE_SIDE
    assert as_set(np.argwhere(values >= np.sort(values, axis=None)[-2])) == {(0, 0), (1, 1)}


def test_rows_by_variable_match_the_dense_explanation(atlas, monkeypatch):
    monkeypatch.setattr(surprise, "USUAL_ROWS", 5000)
    dense = model_for(atlas, residual=False).fit(atlas.table)
    literal = dense.explain()
    monkeypatch.setattr(default_fit, "DENSE_COUNT_CELLS", 0)
    streamed = model_for(atlas, residual=False).fit(atlas.table)
    np.testing.assert_allclose(streamed.row_scores_, dense.row_scores_, atol=1e-4)
    columns = ["surprise", "variable", "value"]
    pd.testing.assert_frame_equal(streamed.explain()[columns], literal[columns], atol=1e-3)
    np.testing.assert_allclose(streamed.explain()["expected"], literal["expected"], rtol=0.1, atol=0.06)


def test_a_large_table_is_never_dense_and_threads_and_shards_change_nothing(monkeypatch):
    monkeypatch.setattr(screen, "SUMMED_PAIR_ROWS", 0)
    monkeypatch.setattr(screen, "TALL_TILE_SIDE", 64)
    monkeypatch.setattr(default_fit, "DENSE_COUNT_CELLS", 0)
    monkeypatch.setattr(pair_information, "CORRELATED_CELLS", 0)
    atlas = generate_atlas(60_000, 400, 20)
    atlas.counts.data[atlas.counts.data < 3] = 0  # so that the stored counts take little room themselves
    atlas.counts.eliminate_zeros()
    sharded = model_for(atlas, n_jobs=2, n_resamples=2)
    fit_from_shards(
        sharded,
        atlas.table,
        None,
        Edges.join(estimate_shard(sharded, atlas.table, None, Shard(at, 2)) for at in range(2)),
    )
    tracemalloc.start()
    whole = model_for(atlas, n_jobs=1, n_resamples=2).fit(atlas.table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 60_000 * 400
    pd.testing.assert_frame_equal(whole.ranked_edges(), sharded.ranked_edges(), check_exact=True)
    pd.testing.assert_frame_equal(whole.explain(), sharded.explain(), check_exact=True)
    np.testing.assert_array_equal(whole.edge_confidence_, sharded.edge_confidence_)


def test_many_cells_of_few_genes_with_a_rounded_covariate_give_no_false_edges(rng):
    age, depths = rng.standard_normal((2, 12_000, 1))
    table = (
        pd.DataFrame(rng.poisson(np.exp(1 + rng.normal(0, 0.3, 100) * age + 0.4 * depths)))
        .add_prefix("g")
        .assign(age=age)
    )
    model = ForestDensity(transform="counts", covariates=["age"], residual=False).fit(table)
    assert len(model._fitted.front.design.covariates[0].rounded_to) == covariates.ROUNDED_VALUES
    assert len(model.edges_) <= 1


def test_confidence_from_blocks_matches_fits_to_the_resamples():
    values = synthetic.expression(150, 60, 0).values
    model = ForestDensity(n_resamples=60, residual=False).fit(values)
    training, rng = default_fit.Training.in_order(values, model._checked(values, None)[2]), np.random.default_rng(0)
    table, votes = default_fit.fit_cells(training)[1], np.zeros(len(model.edges_))
    for _ in range(60):
        other, rows, _ = training.resampled(rng)
        part = table._replace(cells=table.cells[:, rows])
        information = pair_information.PairInformation(other, part)
        trial = trial_of(other, information, information.candidates(information.shortlist()))[0]
        votes += positions_in(model.edges_, trial.edges.pairs[select_by_evidence(other, part, trial).kept]) >= 0
    assert (votes < 40).any()
    assert np.abs(model.edge_confidence_ - votes / 60).mean() < 0.06


def test_the_table_of_residuals_matches_the_sums(rng):
    source = synthetic.non_monotone(1000, 6, 0)
    cells, (i, j) = empirical_cells(source.values), source.edges[0]
    mixture = fit.fit_batch(Cells.points(cells.low[[i]]), Cells.points(cells.low[[j]])).mixtures[0]
    a, b = np.append(cells.low[i], 6), np.append(cells.low[j], 0)
    table, literal = residual_table.ResidualTable(mixture, wanted=True), residuals([mixture], a[None], b[None])[0][0]
    assert 0 < np.abs(table.residuals(a, b) - literal).mean() < 0.01
    assert np.abs(table.scores(a, literal, 1e-6) - b).mean() < 0.01
