import pytest

from forest_density import ForestDensity
from forest_density.graphs.edges import as_set
from forest_density.research import datasets
from forest_density.research.studies.hapmap.run import _fit_graphs


@pytest.mark.parametrize("bound", [1, 3, 25])
def test_reusing_the_tree_gives_the_estimators_restricted_forest(bound):
    data = datasets.load({"seed": 0, "generate": "expression", "rows": 120, "test_rows": 0, "variables": 60})
    alone = ForestDensity("paper", max_tree_edges=bound).fit(data.values)
    assert (
        as_set(_fit_graphs(data, {"n_jobs": 1, "random_state": 0}, bound)["restricted"])
        == as_set(alone.edges_)
        != set()
    )
