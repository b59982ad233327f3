"""Fill the cache of machine code. `make test` runs this beside the linters, or four processes would each compile it."""

import made_up
import numpy as np

from forest_density import ForestDensity

rng = np.random.default_rng(0)
scores = made_up.scores(rng, 300, 30)
for table, transform in ((scores, None), (made_up.counts(rng, scores, 3), "counts")):
    model = ForestDensity(transform=transform, n_resamples=2).fit(table)
    model.network()
    model.explain()
