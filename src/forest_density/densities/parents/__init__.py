"""Further parents: what a variable depends on beside its parent in the forest."""
