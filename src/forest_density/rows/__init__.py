"""What a fit says of rows, in the caller's units: their scores, explanations and missing values, and new ones."""
