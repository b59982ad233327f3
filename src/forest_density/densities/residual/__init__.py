"""The residual law: the dependence that a forest leaves over. `law` says what it is, and `fit` how it is chosen."""
