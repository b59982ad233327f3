"""Figures that the data sets and several studies share."""
