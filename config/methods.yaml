# Methods of your own, and sweeps: snakemake --configfile config/methods.yaml
results_dir: results/methods
seeds: 2
methods: [forest, glasso, forest_alone, ridge, shrunk]
method_options:
  forest_alone: {parameters: {bandwidth_scale: [0.5, 2]}}
  ridge: {script: config/methods/ridge.py, parameters: {ridge: 0.05, threshold: [0.05, 0.1, 0.2]}}
  shrunk: {script: config/methods/shrunk.R, parameters: {shrink: [0.1, 0.5]}} # needs R, or `--sdm conda`
datasets:
  - {name: non_gaussian, generate: non_gaussian, variables: 30, rows: 800, test_rows: 1000}
studies: []
