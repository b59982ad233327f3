"""The ranking of a kernel model of format 3 or earlier. Its file has the rows, and no scores."""
