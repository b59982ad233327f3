"""Dependence between variables, from one matrix: the mean products of a few features of each."""
