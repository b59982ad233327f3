# The benchmark with its cell atlases, the largest of which needs 12 GB: make benchmark
study_options:
  benchmark:
    atlases:
      - {cells: 20000, genes: 5000, regulators: 400, exhaustive: true, boosted_targets: 20}
      - {cells: 10000, genes: 20000, regulators: 1600}
      - {cells: 100000, genes: 20000, regulators: 1600}
