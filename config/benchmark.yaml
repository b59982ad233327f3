# The benchmark with its cell atlases, the largest of which needs 6 GB: make benchmark
study_options:
  benchmark:
    atlases:
      - {cells: 8000, genes: 2000, regulators: 160}
      - {cells: 20000, genes: 5000, regulators: 400, exhaustive: true, boosted_targets: 20}
      - {cells: 100000, genes: 20000, regulators: 1600, shards: 8}
      - {cells: 100000, genes: 20000, regulators: 1600, non_zero: 0.05}
