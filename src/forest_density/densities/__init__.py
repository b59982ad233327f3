"""The densities that a forest can carry: the paper's kernel estimate, and the default copula model."""
