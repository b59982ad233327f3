"""What a fit says of the variables: its edges, direct links and modules, and what those do in traits and conditions."""
