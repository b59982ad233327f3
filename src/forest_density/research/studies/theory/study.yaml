title: The theory, by simulation
position: 7
figures:
  rates: "Excess risk over the oracle forest, and the chance of recovering it, against n."
options:
  trials: {type: integer, minimum: 2, default: 20}
  sizes:
    type: array
    items: {type: integer, minimum: 10}
    minItems: 2
    uniqueItems: true
    default: [50, 100, 200, 400, 800, 1600, 3200]
  test_rows: {type: integer, minimum: 10, default: 2000}
  variables: {type: integer, minimum: 6, default: 12}
