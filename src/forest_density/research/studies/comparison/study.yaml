title: The default model against its peers
position: 9
priority: 2
all_threads: true
megabytes: 3000
minutes: 120
figures:
  gaps: "Mean test log-likelihood of each method less the default model's, a variable. Left of zero, the default is better."
options:
  splits: {type: integer, minimum: 1, default: 2}
  methods:
    type: array
    items: {type: string}
    contains: {const: forest}
    default: [forest, forest_alone, paper, glasso, refit_glasso, nonparanormal, refit_nonparanormal, gaussian_mixture, one_tree_vine, full_vine, flow]
  full_vine_up_to: {type: integer, minimum: 0, default: 40, description: Variables. The truncated vine skips wider tables.}
  vine_rows_up_to: {type: integer, minimum: 0, default: 2000, description: Both vines skip longer tables.}
  hidden_share: {type: number, minimum: 0, maximum: 0.9, default: 0.15, description: Of the test cells to impute; 0 for none.}
  folder: {type: [string, "null"], default: null, description: One more place to look for the tables.}
  tables:
    type: array
    items: {type: dataset, required: [name, rows]}
    default:
      - {name: gaussian, generate: gaussian, rows: 800, test_rows: 2000}
      - {name: non_gaussian, generate: non_gaussian, rows: 800, test_rows: 2000}
      - {name: non_monotone, generate: non_monotone, rows: 800, test_rows: 2000, variables: 30}
      - {name: breast_cancer, builtin: breast_cancer, rows: 455}
      - {name: arabidopsis, source: arabidopsis, rows: 59}
      - {name: sachs, source: sachs, rows: 1000, test_rows: 2000}
      - {name: stocks, source: stocks, rows: 800, variables: 50}
      - {name: dream4, source: dream4, rows: 80}
      - {name: parkinsons, source: parkinsons, rows: 2000, test_rows: 2000, split_by_label: true}
      - {name: hapmap_200, source: stranger, rows: 160, variables: 200}
      - {name: banknotes, source: banknotes, rows: 1078}
      - {name: abalone, source: abalone, categorical: auto, rows: 3341}
      - {name: red_wine, source: red_wine, rows: 1087}
      - {name: housing, source: housing, categorical: auto, rows: 14374, test_rows: 2000}
      - {name: concrete, source: concrete, rows: 804}
      - {name: credit, source: credit, categorical: auto, rows: 3200}
      - {name: wages, source: wages, categorical: auto, rows: 400}
