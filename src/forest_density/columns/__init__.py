"""What each column of a table is, and the way from its values to the model's and back. Start at `schema`."""
