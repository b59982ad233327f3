"""The density of one variable. `fit` is the place to start."""
