"""Weights in, edges out."""
