"""A regression for each variable, on earlier ones: a line, curves, and boosted trees where the rows allow."""
