"""The estimator, the imputer and `read_table`. They only call the packages above them."""
