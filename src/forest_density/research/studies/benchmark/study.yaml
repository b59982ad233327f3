title: Speed
position: 11
own_target: true
all_threads: true
megabytes: 8000
minutes: 180
figures:
  growth: "Time and memory against rows and variables."
options:
  data: {type: dataset, default: {source: stranger}}
  fallback: {type: dataset, default: {generate: expression, rows: 210, test_rows: 0, variables: 3221}}
  subset: {type: integer, minimum: 3, default: 120}
  repeats: {type: integer, minimum: 1, default: 3}
  restricted_size: {type: integer, minimum: 2, default: 4238}
  tall: {type: array, minItems: 2, maxItems: 2, items: {type: integer, minimum: 6}, default: [10000, 200]}
  imputed: {type: array, minItems: 2, maxItems: 2, items: {type: integer, minimum: 6}, default: [2000, 10]}
  genotypes:
    type: array
    description: The rows that are fitted, the sites of a table that is drawn from, and those of one that is imputed.
    minItems: 3
    maxItems: 3
    items: {type: integer, minimum: 10}
    default: [500, 2000, 5000]
  tables:
    type: array
    description: On which the command is timed.
    items: {type: dataset, required: [name]}
    default:
      - {name: breast_cancer, builtin: breast_cancer}
      - {name: arabidopsis, source: arabidopsis}
      - name: blood_cells
        file: pbmc3k_counts.csv.gz
        credit: "1000 blood cells of 10x Genomics' 3k PBMCs."
        transform: counts
        top_variable: 2000
  atlases:
    type: array
    description: Generated, and fitted by the command. config/benchmark.yaml lists those of the docs, which need 6 GB.
    items:
      type: object
      additionalProperties: false
      required: [cells, genes, regulators]
      properties:
        cells: {type: integer, minimum: 100}
        genes: {type: integer, minimum: 20}
        regulators: {type: integer, minimum: 1}
        non_zero: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1, description: The share of the counts.}
        shards: {type: integer, minimum: 2, description: Also run the workflow in this many.}
        exhaustive: {type: boolean, description: Also fit on every row and pair.}
        boosted_targets: {type: integer, minimum: 1, description: Genes on which gradient boosting is timed.}
    default: []
  growth:
    type: array
    minItems: 1
    items:
      type: object
      additionalProperties: false
      required: [what, rows, variables]
      properties:
        what: {enum: [matrix, copula, kde, paper]}
        rows: {type: array, items: {type: integer, minimum: 10}}
        variables: {type: array, items: {type: integer, minimum: 6}}
    default:
      - {what: matrix, rows: [105, 300, 1050], variables: [1000]}
      - {what: paper, rows: [300], variables: [1250, 2500, 5000]}
      - {what: copula, rows: [300], variables: [1250, 2500, 5000, 20000]}
      - {what: copula, rows: [2000, 20000], variables: [2000]}
