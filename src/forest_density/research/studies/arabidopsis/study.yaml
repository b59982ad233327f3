title: Arabidopsis
position: 5
figures:
  curves: "Held-out log-likelihood on the first split, its zoom, and the selected fits on every split."
  graphs: "The forest and the glasso graph on the first split, coloured by pathway."
options:
  data: {type: dataset, default: {source: arabidopsis}}
  splits: {type: integer, minimum: 2, default: 20}
