"""The estimator of Liu and others (2011), as their paper has it: kernel MI, three rules of selection, kernel densities."""
