"""Every method that a data set or a study can run. `registry` lists them."""
