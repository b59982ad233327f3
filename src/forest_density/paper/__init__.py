"""The estimator of Liu and others (2011): kernel MI, three rules of selection, and the kernel densities."""
