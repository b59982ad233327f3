title: Gaussian and kernel fits
position: 2
figures:
  surfaces: "Perspective and contour plots of Gaussian and kernel fits to two edges of the Gaussian model."
options:
  seeds: {type: integer, minimum: 2, default: 20}
  rows: {type: integer, minimum: 10, default: 400}
  variables: {type: integer, minimum: 6, default: 100}
