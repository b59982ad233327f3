# For a user's R script that names no environment of its own.
channels:
  - conda-forge
dependencies:
  - r-base=4.5.3
