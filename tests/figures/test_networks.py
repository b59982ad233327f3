import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

from forest_density.figures.layout import layout
from forest_density.figures.style import save
from forest_density.graphs.export import edge_table
from forest_density.research.figures.graphs import side_by_side
from forest_density.research.studies.structure.generated import linear
from forest_density.research.synthetic import expression


@pytest.mark.parametrize("size", [40, 4000])
def test_nodes_keep_apart(size):
    positions = layout(expression(2, size, seed=0).edges, size)
    nearest = KDTree(positions).query(positions, 2)[0][:, 1]
    assert np.median(nearest) > 0.1 * np.ptp(positions, axis=0).max() / np.sqrt(size)


def test_names_are_drawn_as_text_and_confidence_as_width(tmp_path):
    names = ["$x_1", r"$\frac$", "<b>&", "=SUM(A1)", "基因"]
    edges = edge_table(np.array([[0, 1], [1, 2]]), names, np.ones(2), np.array([1.0, 0.2]))
    figure = side_by_side(pd.DataFrame({"variable": names}), {"forest": edges})
    save(figure, [tmp_path / "graph.png", tmp_path / "graph.pdf"], dpi=40)
    shown = {text.get_text() for text in figure.axes[0].texts}
    assert shown - set(names) <= {"[U+57FA][U+56E0]"} and len(shown) == 5
    sure, unsure = figure.axes[0].collections[0].get_linewidths()
    assert sure > 2 * unsure


def test_few_nodes_lie_on_the_edges_of_others():
    covered = 0
    for seed in range(10):
        pairs = linear(2, 15, np.random.default_rng(seed), degree=3.5).edges
        positions = layout(pairs, 15)
        for pair in pairs:
            along_edge = np.linspace(*positions[pair], 100)
            covered += (KDTree(along_edge).query(np.delete(positions, pair, axis=0))[0] < 0.04).sum()
    assert covered <= 2
