"""The transform `counts`, for reads or molecules counted at unequal depth. `margins` is the place to start."""
