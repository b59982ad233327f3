"""What a fit says of the variables: its edges and modules, and the ranking of pairs."""
