title: Speed
position: 11
own_target: true
all_threads: true
megabytes: 4000
minutes: 90
figures:
  growth: "Time and memory against rows and variables."
options:
  data: {type: dataset, default: {source: stranger}}
  fallback: {type: dataset, default: {generate: expression, rows: 210, test_rows: 0, variables: 3221}}
  subset: {type: integer, minimum: 3, default: 120}
  repeats: {type: integer, minimum: 1, default: 3}
  restricted_size: {type: integer, minimum: 2, default: 4238}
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
