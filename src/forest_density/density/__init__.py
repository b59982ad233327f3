"""The default density: a regression for each variable, a mixture of Student laws, and one sampler."""
