"""The ranking of a kernel model of format 3 or earlier. Its file has the rows and no scores, so they are found anew."""

import numpy as np

from forest_density.columns.knowledge import Knowledge
from forest_density.dependence.pairs import Dependence
from forest_density.dependence.significance import Sampling
from forest_density.fitting.link_search import LinkSearch
from forest_density.fitting.links import LazyLinks, Links
from forest_density.fitting.model import Model
from forest_density.fitting.plan import Plan, Size
from forest_density.margins.scores.table import empirical_scores
from forest_density.support.settings import Settings


class RankingOfRows(LazyLinks):
    def __init__(self, model: Model, rows: np.ndarray) -> None:
        self._rows, self._forest, self._regulators = rows, model.density.pairs, model.schema.regulators

    def _find(self) -> Links:
        (n, d), settings = self._rows.shape, Settings(backend="cpu")
        knowledge = Knowledge.none(d, self._regulators)
        table = Dependence.of(empirical_scores(self._rows), Sampling(n, *np.zeros((2, d))), None)
        search = LinkSearch(
            table,
            table,
            forest=self._forest,
            listed=None,
            knowledge=knowledge,
            plan=Plan.of(Size(rows=n, train_rows=n, variables=d, sources=knowledge.sources), settings),
            settings=settings,
            row_order=np.arange(n),
            groups=None,
        )
        # The model keeps the modules of its forest. Its file does not say whether the rows were independent.
        return search.get()._replace(tested=None, modules=None)
