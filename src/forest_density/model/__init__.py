"""The forest density: selection, scoring, sampling and saving."""
