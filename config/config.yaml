# Every setting with its default. Your own file needs only what differs; config/README.md explains each key.

results_dir: results
seeds: 5
test_fraction: 0.2
methods: [forest, paper, glasso, refit_glasso]
baseline_max_variables: 500
resamples: null

model:
  density: copula
  selection: prune
  max_tree_edges: null
  heldout_fraction: 0.5
  mi_estimator: medium
  grid_size: 128
  bandwidth_scale: 1.0
  random_state: 0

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

study_options:
  mi_estimators: {trials: 100, rows: 400, variables: 100}
  pair_fits: {seeds: 20, rows: 400, variables: 100}
  synthetic: {seeds: 10, rows: 400, test_rows: 2000, variables: 100}
  heldout_size: {seeds: 8, rows: 400, sizes: [50, 100, 200, 400, 800, 1600], test_rows: 2000, variables: 100}
  arabidopsis:
    data: {source: arabidopsis}
    splits: 20
  hapmap_synthetic:
    data: {generate: expression, rows: 295, test_rows: 0, variables: 4238}
    splits: 3
    max_tree_edges: 2000
    subgraph: 934
  hapmap_stranger:
    data: {source: stranger}
    splits: 3
    max_tree_edges: 2000
    subgraph: 934
  hapmap_original:
    data: {} # the matrix of Nayak et al. (2009), as {path: FILE}
    splits: 3
    max_tree_edges: 2000
    subgraph: 934
  theory: {trials: 20, sizes: [50, 100, 200, 400, 800, 1600, 3200], test_rows: 2000, variables: 12}
  approximation: {graphs: 30, variables: 10, bounds: [2, 3, 4]}
  comparison:
    splits: 5
    full_vine_up_to: 40
    folder: ../shared/data
    tables:
      - {name: gaussian, generate: gaussian, rows: 800, test_rows: 2000}
      - {name: non_gaussian, generate: non_gaussian, rows: 800, test_rows: 2000}
      - {name: non_monotone, generate: non_monotone, rows: 800, test_rows: 2000, variables: 30}
      - {name: breast_cancer, builtin: breast_cancer, rows: 455}
      - {name: arabidopsis, source: arabidopsis, rows: 59}
      - name: sachs
        file: sachs.csv
        truth: sachs_edges.csv
        transform: log
        rows: 1000
        test_rows: 2000
        credit: "Sachs, Perez, Pe'er, Lauffenburger and Nolan (2005), Science 308:523. CC0 1.0."
      - name: stocks
        file: sp500_prices.csv.gz
        transform: log_returns
        rows: 800
        variables: 50
        credit: "Stock prices from the R package huge: Zhao, Liu, Roeder, Lafferty and Wasserman (2012), JMLR 13:1059. GPL-2."
      - name: dream4
        file: dream4_net1.csv
        truth: dream4_net1_edges.csv
        rows: 80
        credit: "DREAM4 network 1, simulated: Marbach, Prill, Schaffter, Mattiussi, Floreano and Stolovitzky (2010), PNAS 107:6286."
  benchmark:
    data: {source: stranger}
    fallback: {generate: expression, rows: 210, test_rows: 0, variables: 3221}
    subset: 120
    repeats: 5
    restricted_size: 4238
    growth:
      - {what: matrix, rows: [105, 300, 1050, 3000], variables: [1000]}
      - {what: paper, rows: [300], variables: [1250, 2500, 5000, 20000]}
      - {what: copula, rows: [300], variables: [1250, 2500, 5000, 20000]}
      - {what: paper, rows: [10000, 30000, 100000], variables: [100]}
      - {what: copula, rows: [10000, 30000, 100000], variables: [100]}
      - {what: copula, rows: [295], variables: [4238]}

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
