"""The estimator, the imputer and `read_table`. They only call the packages above them."""

from forest_density.storage.released import ALIASES

__path__.append(str(ALIASES / "model"))
