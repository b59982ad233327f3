title: False edges on shuffled real tables
position: 10
own_target: true
all_threads: true
megabytes: 3000
minutes: 60
figures:
  edges: "Top: the mean number of edges where no link is left, with its limit. Bottom: the share of the planted links that are found."
options:
  rows: {type: array, items: {type: integer, minimum: 3}, default: [6, 9, 15, 30, 100, 1000], description: A shorter table stops at its length.}
  widths:
    type: array
    items:
      type: object
      additionalProperties: false
      required: [variables, limit, shuffles, plantings]
      properties:
        variables: {type: integer, minimum: 4}
        limit: {type: number, description: On the mean number of false edges.}
        shuffles: {type: integer, minimum: 1, description: Tables with no link.}
        plantings: {type: integer, minimum: 1, description: Tables with planted links.}
    default:
      - {variables: 100, limit: 1, shuffles: 10, plantings: 2}
      - {variables: 2000, limit: 5, shuffles: 2, plantings: 1}
  links: {type: integer, minimum: 1, default: 10, description: That are planted in a table.}
  correlation: {type: number, minimum: 0, maximum: 1, default: 0.8, description: Of a planted link's normal scores.}
  tables:
    type: array
    items: {type: dataset, required: [name]}
    default:
      - {name: expression, source: stranger}
      - {name: expression_in_batches, source: leukaemia, batch_pattern: "^[A-Z]+"}
      - name: blood_cells
        file: pbmc3k_counts.csv.gz
        credit: "1000 blood cells of 10x Genomics' 3k PBMCs."
        transform: counts
        top_variable: 2000
      - {name: proteomics, source: maxquant, transform: log_ratio}
      - {name: replicates, source: parkinsons, group_pattern: ".+"}
      - {name: gut_shares, source: american_gut, transform: log_ratio}
      - {name: ratings, source: red_wine, columns: [x11]}
