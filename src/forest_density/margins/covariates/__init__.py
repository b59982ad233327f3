"""How covariates move the margins: their `design`, a `regression` on it, and an `adjustment` of scores."""
