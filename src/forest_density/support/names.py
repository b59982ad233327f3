"""Choices that both the library and the command's `--help` need. It imports nothing, so that the help is quick."""

TRANSFORMS = ("counts", "log", "log1p", "log_ratio", "log_returns")
ALL_TEXT = "auto"  # in `categorical`: every column that holds only text
