title: Estimates of mutual information
position: 1
figures:
  boxplots: "Estimates of MI on three Gaussian pairs, over trials. The dashed line is the exact value."
options:
  trials: {type: integer, minimum: 2, default: 100}
  rows: {type: integer, minimum: 10, default: 400}
  variables: {type: integer, minimum: 10, default: 100}
