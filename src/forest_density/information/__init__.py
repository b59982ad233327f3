"""Pairwise mutual information: one tiled driver over a CPU and a GPU back end."""
