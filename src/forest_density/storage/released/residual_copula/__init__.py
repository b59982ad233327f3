"""Up to format 3, a Student-t copula on the residuals stood where further parents do now."""
