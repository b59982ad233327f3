# Every rule at a small size, for CI. Its numbers are a regression check, not results to quote.

results_dir: results/small
seeds: 2
resamples: 2
plots: {dpi: 60}

datasets:
  - {name: non_gaussian, generate: non_gaussian, rows: 240, test_rows: 300, variables: 16}

studies:
  - mi_estimators
  - pair_fits
  - synthetic
  - heldout_size
  - arabidopsis
  - hapmap_synthetic
  - theory
  - approximation
  - comparison
  - unusual_rows

study_options:
  mi_estimators: {trials: 4, rows: 100, variables: 16}
  pair_fits: {seeds: 2, rows: 100, variables: 16}
  synthetic: {seeds: 2, rows: 100, test_rows: 100, variables: 16}
  heldout_size: {seeds: 2, rows: 100, sizes: [30, 100], test_rows: 100, variables: 16}
  arabidopsis: # on generated rows, so that it runs without the public file
    data: {generate: expression, rows: 60, test_rows: 0, variables: 10}
    splits: 2
  hapmap_synthetic:
    data: {generate: expression, rows: 80, test_rows: 0, variables: 120}
    splits: 2
    max_tree_edges: 30
    subgraph: 50
  theory: {trials: 2, sizes: [50, 200], test_rows: 300, variables: 6}
  approximation: {graphs: 2, variables: 7, bounds: [2, 3]}
  comparison:
    splits: 2
    full_vine_up_to: 6
    methods: [forest, forest_alone, paper, glasso, refit_glasso, nonparanormal, gaussian_mixture, one_tree_vine, full_vine]
    tables:
      - {name: non_monotone, generate: non_monotone, rows: 150, test_rows: 200, variables: 6}
  unusual_rows:
    tables:
      - {name: generated, generate: expression, rows: 200, test_rows: 0, variables: 8}
  networks:
    trees: 5
    tables:
      - {name: generated, generate: network, rows: 100, test_rows: 0, variables: 15}
  structure: {kinds: [gaussian], rows: [300], variables: 8, seeds: 2, peer_seeds: 1}
  binary_tables:
    tables:
      - {name: generated, generate: gaussian, rows: 400, test_rows: 400, variables: 8}
  modules:
    tables:
      - {name: generated, generate: expression, rows: 200, test_rows: 0, variables: 40}
  calibration:
    rows: [8, 60]
    links: 2
    widths: [{variables: 10, limit: 1, shuffles: 2, plantings: 1}]
    tables:
      - {name: generated, generate: expression, rows: 60, test_rows: 0, variables: 10}
  million: {cells: 500, genes: 30, regulators: 3, non_zero: 0.3}
  benchmark:
    data: {generate: expression, rows: 60, test_rows: 0, variables: 24}
    subset: 6
    repeats: 1
    restricted_size: 50
    tall: [100, 6]
    imputed: [40, 6]
    genotypes: [60, 10, 12]
    tables: [{name: gaussian, generate: gaussian, rows: 40, test_rows: 0, variables: 6}]
    atlases: [{cells: 1500, genes: 100, regulators: 4, exhaustive: true, boosted_targets: 1}]
    growth:
      - {what: paper, rows: [60], variables: [20, 40]}
