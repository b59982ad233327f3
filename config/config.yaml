# The default run. Your own file needs only what differs; config/README.md explains each key.

results_dir: results
seeds: 5
test_fraction: 0.2
methods: [forest, paper, glasso, refit_glasso]
baseline_max_variables: 500
resamples: null

# Arguments of ForestDensity, such as {selection: restricted, grid_size: 64}
model: {}

backend: auto
shards: 1
threads: 8
download: false

plots:
  formats: [png, pdf]
  dpi: 200
  font_size: 9

datasets:
  - {name: gaussian, generate: gaussian}
  - {name: non_gaussian, generate: non_gaussian}
  - {name: breast_cancer, builtin: breast_cancer}
  - {name: arabidopsis, source: arabidopsis}

studies:
  - mi_estimators
  - pair_fits
  - synthetic
  - heldout_size
  - arabidopsis
  - hapmap_synthetic
  - hapmap_stranger
  - hapmap_original
  - theory
  - approximation
  - comparison

# Each study's options and their defaults are in its study.yaml. To change one: {theory: {trials: 50}}
study_options: {}

sources:
  arabidopsis:
    file: gb-2004-5-11-r92-s1_removedrows.txt
    url: https://raw.githubusercontent.com/jnj2102/BayesianNonparanormal/07fff4ffea075a87b36651a284745e5985d43e3a/RealDataExample/gb-2004-5-11-r92-s1_removedrows.txt
    sha256: 0af0797a50b4ca9d11291fd112e92c4788929b0fa8372e45db9c2d366eea9680
    credit: "Arabidopsis isoprenoid genes: Wille et al. (2004), Genome Biology 5:R92, additional data file 1. Reported as CC BY 2.0."
    orientation: variables_in_rows
    label_column: Genename
    annotation_columns: 6
    group_column: Pathwayname
    group_names: {Mevalonatepathway: MVA pathway, Non-Mevalonatepathway: MEP pathway}
    transform: log
    standardize: true
  stranger:
    file: SangerData2.rda
    url: https://raw.githubusercontent.com/cran/FBMS/371ca2e47f6eae92b942a7a67bb80f74fe99e92b/data/SangerData2.rda
    sha256: 3b3581e01eb12480c3094759914811bb9dcefe95ce7c8376453a788560be9e5a
    credit: "HapMap stand-in: Stranger et al. (2007), Science 315:848, in the subset of the R package FBMS. GPL-2."
