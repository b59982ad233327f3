"""A mixture of Student copulas, for factors that move many variables at once and for clusters of rows."""
