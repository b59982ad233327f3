"""Unusual rows: how surprising each is under a density, and which of its values is to blame."""
