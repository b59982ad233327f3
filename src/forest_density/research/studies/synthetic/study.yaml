title: Synthetic data
position: 3
figures:
  curves_and_graphs: "Held-out log-likelihood and selected graphs on the first seed. False edges are red."
options:
  seeds: {type: integer, minimum: 2, default: 10}
  rows: {type: integer, minimum: 10, default: 400}
  test_rows: {type: integer, minimum: 10, default: 2000}
  variables: {type: integer, minimum: 6, default: 100}
