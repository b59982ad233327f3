"""Bandwidths, kernel sums, margins and pair densities."""
