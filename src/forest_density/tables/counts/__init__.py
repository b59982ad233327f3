"""The transform `counts`, for reads or molecules counted at unequal depth. `residuals` is the place to start."""
