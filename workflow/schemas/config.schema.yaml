$schema: https://json-schema.org/draft/2020-12/schema
description: The config of the forest-density workflow. The defaults are in config/config.yaml.

$defs:
  count: &count {type: integer, minimum: 1}
  several: &several {type: integer, minimum: 2}
  rows: &rows {type: integer, minimum: 10}
  variables: &variables {type: integer, minimum: 6}
  sizes: &sizes {type: array, items: *rows, minItems: 2, uniqueItems: true}
  text: &text {type: string, minLength: 1}
  names: &names {type: [array, string], items: {type: string}}
  fraction: &fraction {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
  # \w alone would refuse combining marks, which Thai, Hindi and macOS's accents need.
  name: &name {type: string, pattern: '^(?![. -])([\w. -]|[^\x00-\xa0\s])+(?<![. -])\Z', description: "It names a file or folder: use letters, digits, spaces, '_', '.' and '-'."}
  reading: &reading
    orientation: {enum: [samples_in_rows, variables_in_rows], description: What a row of the file is.}
    label_column: {type: [string, boolean], description: The column that labels the file's rows.}
    annotation_columns: {type: [integer, array], items: {type: string}, description: "How many leading columns, or which, hold no data."}
    drop: *names
    duplicates: {enum: [error, mean, first], description: What to do with variables of the same name.}
    header: {type: boolean}
    skip_rows: {type: integer, minimum: 0}
    sep: *text
    decimal: {enum: [".", ","]}
    encoding: *text
    missing: *names
    item: *text
    group_column: {type: string, description: An annotation column that colours the variables.}
    group_names: {type: object, additionalProperties: *text, description: Nicer names for its values.}
    transform: {enum: [log, log1p, log_returns, null]}
    top_variable: *count
    standardize: {type: boolean}
    credit: *text
  data: &data
    type: object
    additionalProperties: false
    properties:
      <<: *reading
      name: *name
      path: {type: string, minLength: 1, description: Your own file.}
      source: {type: string, description: A key of `sources`.}
      file: {type: string, description: "A file name to look for, and to skip without."}
      builtin: {enum: [breast_cancer]}
      generate: {enum: [gaussian, non_gaussian, non_monotone, expression]}
      truth: {type: string, description: "A CSV of the true edges, with the columns source and target."}
      rows: {type: integer, minimum: 4, description: "Generated or compared data: the rows for fitting and selecting."}
      test_rows: {type: integer, minimum: 0}
      variables: {type: integer, minimum: 3}
      seed: {type: integer, minimum: 0}
  hapmap: &hapmap
    type: object
    additionalProperties: false
    properties: {data: *data, splits: *count, max_tree_edges: *count, subgraph: *count}

type: object
additionalProperties: false
properties:
  results_dir: {type: string, pattern: '^[^{}<>]+$', default: results, description: "Where everything is written: a path without braces or angle brackets."}
  seeds: {<<: *count, default: 5, description: Random splits of each data set.}
  test_fraction: {type: number, minimum: 0, exclusiveMaximum: 1, default: 0.2, description: The share of a table's rows kept for testing.}
  methods: {type: array, contains: {const: forest}, uniqueItems: true, description: The methods run on each data set.}
  baseline_max_variables: {<<: *count, default: 500, description: Glasso and its refit skip wider tables.}
  resamples: {type: [integer, "null"], minimum: 0, default: null, description: Refits for edge confidence; null picks by size.}
  model:
    description: The arguments of ForestDensity, for the method `forest`.
    type: object
    additionalProperties: false
    properties:
      density: {enum: [copula, kde, paper], default: copula}
      selection: {enum: [prune, heldout, restricted], default: prune}
      max_tree_edges: {type: [integer, "null"], minimum: 0, default: null}
      heldout_fraction: {<<: *fraction, default: 0.5}
      mi_estimator: {enum: [fast, medium, slow], default: medium}
      grid_size: {<<: *several, default: 128}
      bandwidth_scale: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 100, default: 1.0}
      random_state: {type: integer, minimum: 0, default: 0}
  backend: {enum: [auto, cpu, gpu], default: auto, description: Where the MI step runs.}
  shards: {<<: *count, default: 1, description: Jobs that the MI step is cut into.}
  threads: {<<: *count, default: 8, description: The most threads for a job on a large table.}
  download: {type: boolean, default: false, description: Whether missing public files may be fetched.}
  plots:
    type: object
    additionalProperties: false
    properties:
      formats: {type: array, items: {enum: [png, pdf, svg]}, minItems: 1, uniqueItems: true, default: [png, pdf]}
      dpi: {type: integer, minimum: 30, maximum: 1200, default: 200}
      font_size: {type: number, minimum: 4, maximum: 16, default: 9}
  datasets:
    type: array
    items: {<<: *data, required: [name]}
  studies: {type: array, uniqueItems: true, description: The studies to run.}
  study_options:
    type: object
    additionalProperties: false
    properties:
      mi_estimators:
        type: object
        additionalProperties: false
        properties: {trials: *several, rows: *rows, variables: {type: integer, minimum: 10}}
      pair_fits:
        type: object
        additionalProperties: false
        properties: {seeds: *several, rows: *rows, variables: *variables}
      synthetic:
        type: object
        additionalProperties: false
        properties: {seeds: *several, rows: *rows, test_rows: *rows, variables: *variables}
      heldout_size:
        type: object
        additionalProperties: false
        properties: {seeds: *several, rows: *rows, sizes: *sizes, test_rows: *rows, variables: *variables}
      arabidopsis:
        type: object
        additionalProperties: false
        properties: {data: *data, splits: *several}
      hapmap_synthetic: *hapmap
      hapmap_stranger: *hapmap
      hapmap_original: *hapmap
      theory:
        type: object
        additionalProperties: false
        properties: {trials: *several, sizes: *sizes, test_rows: *rows, variables: *variables}
      approximation:
        type: object
        additionalProperties: false
        properties:
          graphs: *count
          variables: {type: integer, minimum: 3, maximum: 14}
          bounds: {type: array, items: *count, minItems: 1}
      comparison:
        type: object
        additionalProperties: false
        properties:
          splits: *count
          full_vine_up_to: {type: integer, minimum: 0}
          folder: {type: string, description: One more place to look for the tables.}
          tables: {type: array, items: {<<: *data, required: [name, rows]}}
      benchmark:
        type: object
        additionalProperties: false
        properties:
          data: *data
          fallback: *data
          subset: {type: integer, minimum: 3}
          repeats: *count
          restricted_size: *several
          growth:
            type: array
            minItems: 1
            items:
              type: object
              additionalProperties: false
              required: [what, rows, variables]
              properties:
                what: {enum: [matrix, copula, kde, paper]}
                rows: {type: array, items: *rows}
                variables: {type: array, items: *variables}
  sources:
    description: Public files, each with its address, checksum, credit and layout.
    type: object
    propertyNames: {pattern: '^\w+$', description: "Use letters, digits and '_'."}
    additionalProperties:
      type: object
      additionalProperties: false
      required: [file, url, sha256, credit]
      properties:
        <<: *reading
        file: *name
        url: {type: string, pattern: '^https?://', description: An address starts with https:// or http://.}
        sha256: {type: string, pattern: '^[0-9a-f]{64}$', description: A checksum is 64 hexadecimal digits in lower case.}
