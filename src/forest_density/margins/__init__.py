"""From a cell of the table to its interval of normal scores, and back. `cells` and `fit` are the places to start."""
