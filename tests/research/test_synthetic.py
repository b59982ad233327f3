import networkx as nx
import numpy as np
import pytest

from forest_density.columns.splits import split_rows
from forest_density.research import synthetic


@pytest.mark.parametrize("seed", range(5))
def test_the_model_of_section_6_1(seed):
    data = synthetic.gaussian(20_000, 40, seed)
    graph, entries = nx.Graph(data.edges.tolist()), data.precision[tuple(data.edges.T)]
    assert nx.cycle_basis(graph) and max(map(len, nx.connected_components(graph))) <= 8
    assert (data.precision.diagonal() == 62).all() and entries.min() >= -30 and entries.max() <= -10
    np.testing.assert_allclose(np.linalg.inv(np.cov(data.values.T)), data.precision, atol=3)


def test_non_gaussian_data_are_the_ranks_of_the_gaussian():
    normal, uniform = synthetic.gaussian(50, 9, 3).values, synthetic.non_gaussian(50, 9, 3).values
    np.testing.assert_allclose(uniform, (normal[:, None] >= normal).mean(axis=1))


@pytest.mark.parametrize("generate", synthetic.GENERATORS.values())
def test_generators_are_seeded(generate):
    np.testing.assert_array_equal(generate(20, 8, 1).values, generate(20, 8, 1).values)
    assert not np.array_equal(generate(20, 8, 1).values, generate(20, 8, 2).values)


def test_a_split_uses_each_row_once():
    split = split_rows(101, seed=4, test_rows=20)
    assert list(map(len, split)) == [41, 40, 20] and sorted(np.concatenate(split)) == list(range(101))
