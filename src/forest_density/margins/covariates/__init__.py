"""How covariates move the margins: their `design`, a `ridge` regression, and a `shift` or an `adjustment`."""
