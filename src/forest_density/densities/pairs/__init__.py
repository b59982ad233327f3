"""The density of two normal scores, for an edge. `fit` is the place to start."""
