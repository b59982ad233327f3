# A first look, on data that is always there: make demo
results_dir: results/demo
seeds: 3
resamples: 10
methods: [forest, paper, glasso]
plots: {formats: [png], dpi: 130}
datasets:
  - {name: breast_cancer, builtin: breast_cancer}
  - {name: non_monotone, generate: non_monotone, variables: 15, rows: 500, test_rows: 1000}
studies: []
