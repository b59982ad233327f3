title: Unusual rows
position: 9
priority: 1
all_threads: true
megabytes: 2000
figures:
  auc: "How well each score tells a table's outliers from its other rows. The dashed line is chance."
options:
  tables:
    type: array
    items: {type: dataset, required: [name]}
    default:
      - {name: satellite, source: satellite}
      - {name: annthyroid, source: annthyroid}
      - {name: page_blocks, source: page_blocks}
      - {name: cardio, source: cardio}
      - {name: pima, source: pima}
      - {name: ionosphere, source: ionosphere}
