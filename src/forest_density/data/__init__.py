"""Readers, transforms, splits and synthetic data."""
