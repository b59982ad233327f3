title: Restricted forests against the optimum
position: 8
figures:
  shares: "The share of the optimal weight that each algorithm reaches. Dashed lines are the guarantees."
options:
  graphs: {type: integer, minimum: 1, default: 30}
  variables: {type: integer, minimum: 3, default: 10, maximum: 14}
  bounds: {type: array, items: {type: integer, minimum: 1}, minItems: 1, default: [2, 3, 4]}
