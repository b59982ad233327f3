import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import named_edges
from scipy import sparse, stats
from sklearn.datasets import load_digits

from forest_density import ForestDensity, load, read_table
from forest_density.cli import main
from forest_density.columns.depth import Counts, depths_of, fit_genes
from forest_density.columns.randomised import counts_at, normal_scores
from forest_density.columns.sizes import find_sizes
from forest_density.support.errors import DataWarning, InputError

LINKS = {(f"g{2 * at:03}", f"g{2 * at + 1:03}") for at in range(10)}


def simulate(kind, seed, genes=200):
    """Poisson counts of gamma rates at unequal depth. The rates of the first ten pairs of genes are linked."""
    rng = np.random.default_rng(seed)
    n, level, size = {"bulk": (150, 4.5, 8.0), "sparse": (600, -0.1, 1.5)}[kind]
    z = rng.standard_normal((n, genes))
    z[:, 1:20:2] = 0.85 * z[:, :20:2] + 0.527 * z[:, 1:20:2]
    means, depths = np.exp(rng.normal(level, 0.9, genes)), np.exp(rng.normal(0, 0.6, n))
    means[:20] = np.maximum(means[:20], 1)
    counts = rng.poisson(depths[:, None] * means * stats.gamma.ppf(stats.norm.cdf(z), size) / size)
    return pd.DataFrame(counts.astype(float), columns=[f"g{at:03}" for at in range(genes)]), depths


@pytest.mark.parametrize("kind", ["bulk", "sparse"])
def test_true_links_are_found_and_few_false_ones(kind):
    tables = (simulate(kind, seed)[0] for seed in range(4))
    found = [named_edges(ForestDensity(transform="counts", residual=False).fit(table)) for table in tables]
    assert np.mean([len(edges & LINKS) for edges in found]) >= 9
    assert np.mean([len(edges - LINKS) for edges in found]) <= 2


@pytest.mark.parametrize("kind", ["bulk", "sparse"])
def test_dominant_genes_do_not_move_the_depth(kind, rng):
    table, truth = simulate(kind, 0)
    table.iloc[:, -3:] = np.rint(table.sum(axis=1).to_numpy()[:, None] * np.exp(rng.normal(1, 1.5, (len(table), 3))))
    counts = Counts.of(table.mask(rng.random(table.shape) < 0.05).to_numpy())
    assert np.log(depths_of(counts, fit_genes(counts)) / truth).std() < {"bulk": 0.04, "sparse": 0.13}[kind]


def test_a_count_scores_the_middle_of_its_step_and_comes_back(rng):
    values, means = rng.integers(0, 30, (200, 1)).astype(float), rng.uniform(2, 40, (200, 1))
    law, dispersions = stats.nbinom(2.5, 2.5 / (2.5 + means)), np.array([1 / 2.5])
    scores = normal_scores(pd.DataFrame(values), means, dispersions, seed=None).to_numpy()
    np.testing.assert_allclose(scores, stats.norm.isf(law.sf(values) + law.pmf(values) / 2), atol=1e-6)
    np.testing.assert_array_equal(counts_at(scores, means, dispersions), values)


def test_top_variable_ranks_by_overdispersion_sparse_or_dense(rng):
    means, depths = np.geomspace(0.5, 500, 60), np.exp(rng.normal(0, 0.4, (400, 1)))
    noisy = np.isin(np.arange(60), [10, 15, 20, 40])
    counts = rng.poisson(depths * means * np.where(noisy, rng.gamma(1, size=(400, 60)), 1))
    dense, thin = (read_table(X, transform="counts", top_variable=4) for X in (counts, sparse.csc_array(counts)))
    assert list(dense) == ["x10", "x15", "x20", "x40"]
    pd.testing.assert_frame_equal(dense, thin)


def test_column_order_changes_nothing_and_the_seed_does():
    table, _ = simulate("sparse", 0, 40)
    first = read_table(table, transform="counts")
    pd.testing.assert_frame_equal(read_table(table.iloc[:, ::-1], transform="counts")[list(first)], first, atol=1e-6)
    assert not read_table(table, transform="counts", random_state=1).equals(first)


@pytest.mark.parametrize("kind", ["bulk", "sparse"])
@pytest.mark.parametrize("transform", [None, "log1p"])
def test_other_transforms_get_a_warning(kind, transform):
    with pytest.warns(DataWarning, match="unequal depth.*'counts'"):
        ForestDensity(transform=transform, top_variable=5).fit(simulate(kind, 0)[0])


def test_ordinary_whole_numbers_get_none(rng):
    mood = rng.standard_normal((300, 1)) + 0.7 * rng.standard_normal((300, 25))
    tables = {
        "ratings": np.clip(np.rint(3 + mood), 1, 5),
        "pixels": load_digits().data,
        "patches": np.clip(np.rint(110 + 50 * mood), 0, 255),
        "ages": rng.integers(18, 90, (300, 12)),
        "body sizes": np.rint(np.geomspace(20, 180, 25) * (1 + 0.06 * mood)),
        "equal depth": rng.poisson(np.geomspace(1, 100, 50) * rng.gamma(4, 0.25, (300, 50))),
    }
    assert [name for name, values in tables.items() if find_sizes(pd.DataFrame(values, dtype=float))] == []


def test_what_is_no_count_is_refused():
    table, _ = simulate("bulk", 0, 30)
    for wrong, message in ((table - 50, "negative"), (np.log1p(table), "raw counts")):
        with pytest.raises(InputError, match=message):
            read_table(wrong, transform="counts")


def test_the_model_applies_the_transform_and_gives_counts_back(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table, _ = simulate("bulk", 0, 40)
    table.to_csv("in.csv", index=False)
    assert (
        main(["fit", "in.csv", "--out", "out", "--transform", "counts", "--top-variable", "35", "--resamples", "0"])
        == 0
    )
    model = load("out/model.npz")
    assert list(model.feature_names_in_) == list(read_table("in.csv", transform="counts", top_variable=35))
    assert model.score(table) < 0
    assert main(["sample", "out", "-n", "2000", "--out", "draws.csv"]) == 0
    draws = pd.read_csv("draws.csv")
    assert set(draws.dtypes) == {np.dtype(int)}
    np.testing.assert_allclose(draws.mean(), table[list(draws)].mean(), rtol=0.15)
    gene = draws.columns[0]
    (3 * table).assign(**{gene: np.nan}).to_csv("deeper.csv", index=False)
    assert main(["impute", "out", "deeper.csv", "--out", "filled.csv"]) == 0
    filled = pd.read_csv("filled.csv")[gene]
    assert np.median(filled / table[gene]) == pytest.approx(3, rel=0.15)


def test_the_case_of_unequal_depth(shared):
    table = read_table(shared / "cases/counts_unequal_depth.csv", orientation="variables_in_rows")
    edges = named_edges(ForestDensity(transform="counts").fit(table))
    assert {("g1", "g2"), ("g3", "g4"), ("g5", "g6")} <= edges and len(edges) <= 5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_gene_families_of_blood_cells_hang_together(shared):
    table = read_table(shared / "data/pbmc3k_counts.csv.gz")
    graph = ForestDensity(transform="counts", top_variable=2000, residual=False).fit(table).to_networkx()
    for family, least in (("HLA-D", 8), ("S100A", 3), (r"RP[LS]\d", 20)):
        members = table.columns[table.columns.str.match(family)]
        assert max(map(len, nx.connected_components(graph.subgraph(members)))) >= least
    paths = [nx.shortest_path(graph, "PF4", gene) for gene in ("PPBP", "GNG11", "SDPR", "TUBB1", "GP9")]
    assert max((table[gene] > 0).mean() for path in paths for gene in path) < 0.2  # through no common gene
