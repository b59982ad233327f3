"""An example of a method in Python: a normal law with a ridge, whose edges are its larger partial correlations."""

import numpy as np
import pandas as pd
from scipy.stats import multivariate_normal

# This method selects nothing, so it has no use for snakemake.input.heldout.
train, test = pd.read_csv(snakemake.input.train), pd.read_csv(snakemake.input.test)
covariance = train.cov().to_numpy() + snakemake.params.ridge * np.diag(train.var())

precision = np.linalg.inv(covariance)
partial = -precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
first, second = np.nonzero(np.triu(np.abs(partial) > snakemake.params.threshold, 1))
edges = pd.DataFrame(
    {"source": train.columns[first], "target": train.columns[second], "weight": partial[first, second]}
)
edges.to_csv(snakemake.output.edges, index=False)

# On the scale of each column's deviation, so that columns in very different units do not look singular.
deviations = train.std().to_numpy()
law = multivariate_normal(cov=covariance / np.outer(deviations, deviations))
log_densities = law.logpdf((test - train.mean()) / deviations) - np.log(deviations).sum()
pd.DataFrame({"log_density": np.atleast_1d(log_densities)}).to_csv(snakemake.output.scores, index=False)
