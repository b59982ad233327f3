"""Tables that give false edges unless a setting says what they are, and the warnings that name the setting."""

import warnings

import anndata
import made_up
import numpy as np
import pandas as pd
import pytest
from made_up import found

from forest_density import ForestDensity, load, read_table
from forest_density.cli import main
from forest_density.columns.groups import folds_of, shuffled_rows
from forest_density.columns.splits import split_rows
from forest_density.support.errors import DataWarning, InputError


def warnings_of(table, **settings):
    with warnings.catch_warnings(record=True, action="always") as given:
        ForestDensity(residual=False, **settings).fit(table)
    return [str(warning.message) for warning in given]


def triplicates(rng):
    rows = np.repeat(made_up.scores(rng, 40, 30, rho=0.85), 3, axis=0) + 0.15 * rng.standard_normal((120, 30))
    return made_up.named(rows).assign(subject=np.repeat(np.arange(40), 3)).sample(frac=1, random_state=0)


def loaded_unequally(rng, n=120):
    logs = 0.4 * made_up.scores(rng, n, 60, rho=0.8) + rng.normal(10, 2, 60) + rng.normal(0, 0.5, (n, 1))
    return made_up.named(np.exp(logs))


def shares(rng):
    parts = np.exp(made_up.scores(rng, 200, 30, rho=0.8) * np.append(np.full(29, 0.4), 1.5) + np.eye(30)[-1] * 3)
    return made_up.named(parts / parts.sum(axis=1, keepdims=True))


def test_replicates(rng):
    table = triplicates(rng)
    model = ForestDensity(n_resamples=3).fit(table)
    assert found(model)[0] == 3 and found(model)[1] <= 2 and "subject" not in model.feature_names_in_
    assert set(model.ranked_edges(3)["source"]) == {"g1", "g3", "g5"}
    # A row's score is that of a new subject, which its replicates cannot vouch for.
    fresh = made_up.named(made_up.scores(rng, 400, 30, rho=0.85) + 0.15 * rng.standard_normal((400, 30)))
    assert model.row_scores_.mean() == pytest.approx(model.score(fresh), abs=2.5)


def test_folds_splits_and_shuffles_keep_a_group_together(rng):
    groups = rng.permutation(np.repeat(np.arange(12), rng.integers(1, 9, 12)))
    order = shuffled_rows(len(groups), groups, rng)
    for parts in (
        [order[fold] for fold in folds_of(len(order), 5, groups[order])],
        split_rows(len(order), 0, 0.5, 9, groups),
    ):
        assert sum(len(set(groups[part])) for part in parts) == 12 and sum(map(len, parts)) == len(groups)
        assert min(map(len, parts)) > 0


def test_groups_through_the_command_and_too_few_of_them(rng, tmp_path):
    table = triplicates(rng)
    table.assign(subject="s" + table["subject"].astype(str)).to_csv(tmp_path / "in.csv", index=False)
    assert (
        main(["fit", str(tmp_path / "in.csv"), "--out", str(tmp_path), "--groups", "subject", "--resamples", "0"]) == 0
    )
    assert found(load(tmp_path / "model.npz"))[1] <= 2
    with pytest.raises(InputError, match=r"'subject'.*2 level.*covariates"):
        ForestDensity(groups="subject").fit(table.assign(subject=table["subject"] % 2))


@pytest.mark.parametrize("zeros", [False, True])
def test_shares(rng, zeros):
    table = shares(rng)
    warning = warnings_of(table, transform=None)[0]
    assert "constant sum" in warning and "log_ratio" in warning
    table = table.mask(table < table.quantile(0.2).median(), 0) if zeros else table
    model = ForestDensity(transform="log_ratio").fit(table)
    assert found(model)[0] == 3 and found(model)[1] <= 2 and np.isfinite(model.score_samples(table)).all()
    assert (model.sample(500) == 0).mean(axis=None) == pytest.approx((table == 0).mean(axis=None), abs=0.05)


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_real_shares_with_zeros(shared):
    table = read_table(shared / "data/native/amgut1.filt.rda")
    assert np.isfinite(ForestDensity(transform="log_ratio", residual=False).fit(table).score_samples(table)).all()


def test_samples_that_were_loaded_unequally(rng):
    table = loaded_unequally(rng)
    (warning,) = warnings_of(table, transform="log")
    assert "log_ratio" in warning and not warnings_of(table, transform="log_ratio")
    true, false = found(ForestDensity(transform="log_ratio", residual=False).fit(table))
    assert true == 3 and false <= 2


def test_fractional_counts_get_the_warning_about_depth(rng):
    table = made_up.counts(rng, made_up.scores(rng, 100, 60), 80, size=5) * rng.uniform(0.9, 1, (100, 60))
    (warning,) = warnings_of(table, transform="log1p")
    assert "unequal depth" in warning and "'counts'" in warning


def test_log_normalised_cells(rng, tmp_path):
    counts = made_up.counts(rng, made_up.scores(rng, 300, 60), 0.8).rename(index=str)
    data = anndata.AnnData(np.log1p(counts.div(counts.sum(axis=1), axis=0) * 100))
    assert found(ForestDensity(residual=False).fit(data))[1] <= 4
    data.layers["umis"] = counts.to_numpy()
    data.write_h5ad(tmp_path / "cells.h5ad")
    for table in (data, read_table(tmp_path / "cells.h5ad")):
        assert "'umis'" in warnings_of(table)[0]
        with pytest.raises(InputError, match="The layer 'umis'"):
            ForestDensity(transform="counts").fit(table)


def test_sorting_a_table_hides_no_structure(rng):
    assert not warnings_of(made_up.named(made_up.scores(rng, 200, 30)).sort_values("g1"))
    related = made_up.named(rng.standard_normal((200, 30)) + 2 * rng.standard_normal((200, 1)))
    (warning,) = warnings_of(related.sort_values("g1"))
    assert "1 hidden factor." in warning


@pytest.mark.parametrize("rows", [6, 7, 8])
def test_a_few_rows_of_many_genes(rows, rng):
    with pytest.warns(DataWarning, match=f"{rows} rows are too few"):
        assert len(ForestDensity().fit(rng.standard_normal((rows, 1000))).edges_) <= 1


@pytest.mark.filterwarnings("ignore::forest_density.support.errors.DataWarning")
@pytest.mark.parametrize("rows", [15, 22])
@pytest.mark.parametrize("kind", ["binary", "zeros", "counts"])
def test_short_coarse_columns_that_agree_by_chance(kind, rows, rng):
    excess = rng.standard_normal((rows, 1500)) - rng.uniform(0, 1, 1500)
    table = {"binary": 1.0 * (excess > 0), "zeros": np.maximum(excess, 0), "counts": rng.poisson(np.exp(excess - 1))}
    model = ForestDensity(residual=False, transform="counts" if kind == "counts" else None).fit(table[kind])
    assert len(model.edges_) <= 2 and len(model.network()) <= 2


def test_columns_with_two_values_each_are_no_copies(rng):
    table = made_up.named(rng.standard_normal((60, 5)))
    table.iloc[2:, :2] = np.nan
    assert not [warning for warning in warnings_of(table) if "repeat another" in warning]


@pytest.mark.parametrize("name", ["dream4_net1.csv", "penguins.csv"])
def test_ordinary_tables_stay_quiet(shared, name):
    assert not warnings_of(pd.read_csv(shared / "data" / name))
