"""Normal scores: the `intervals` that values stand for, and a `table` of them."""
