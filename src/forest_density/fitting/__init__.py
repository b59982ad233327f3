"""From a described table to a fitted `Model`. Start at `fit`."""
