"""The style of all figures, and pictures of graphs."""
