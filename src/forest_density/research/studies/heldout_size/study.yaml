title: The size of the held-out set
position: 4
priority: 1
figures:
  loglik: "Test log-likelihood against held-out size, less the mean of the pruned tree on the same seed."
  graphs: "The true graph and four estimates of it, on non-Gaussian data."
options:
  seeds: {type: integer, minimum: 2, default: 8}
  rows: {type: integer, minimum: 10, default: 400}
  sizes:
    type: array
    items: {type: integer, minimum: 10}
    minItems: 2
    uniqueItems: true
    default: [50, 100, 200, 400, 800, 1600]
  test_rows: {type: integer, minimum: 10, default: 2000}
  variables: {type: integer, minimum: 6, default: 100}
