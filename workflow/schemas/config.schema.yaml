$schema: https://json-schema.org/draft/2020-12/schema
description: The config of the forest-density workflow. The defaults are in config/config.yaml.

$defs:
  count: &count {type: integer, minimum: 1}
  text: &text {type: string, minLength: 1}
  names: &names {type: [array, string], items: {type: string}}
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
    columns: *names
    variable_names: *text
    group_column: {type: string, description: An annotation column that colours the variables.}
    group_names: {type: object, additionalProperties: *text, description: Nicer names for its values.}
    transform: {enum: [auto, counts, log, log1p, log_ratio, log_returns, none, null]}
    libraries: {<<: *names, description: "Patterns of names. Each set of columns has its own depth."}
    top_variable: *count
    standardize: {type: boolean}
    covariates: {type: array, items: *text, description: "Columns such as batch or age, which are adjusted for and are no nodes."}
    groups: {type: string, description: "A column such as the subject. Rows that share its value are not independent. none: all are."}
    categorical: {type: [array, string], items: *text, description: "Columns that are nodes with levels, or auto for the text of obs or a sheet."}
    sample_sheet: {type: string, minLength: 1, description: "A file of covariates, joined by the samples' labels."}
    below_detection: {type: [boolean, array], items: *text, description: "In all variables, or in these, a gap is a low value."}
    credit: *text
    split_by_label: {type: boolean, description: "In the comparison, rows of one label stay on one side of a split."}
    batch_pattern: {type: string, description: "In the study `calibration`, the part of a row's label that names its batch."}
    group_pattern: {type: string, description: "And the part that names its subject."}
    regulators_from_truth: {type: boolean, description: "In the study `networks`, the truth's first column lists the regulators."}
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
      generate: {enum: [gaussian, non_gaussian, non_monotone, expression, network]}
      truth: {type: string, description: "A CSV of the true edges, with the columns source and target."}
      test: {type: string, description: "In the studies `binary_tables` and `modules`, the file of the other rows."}
      regulators: {type: [array, string], items: {type: string}, description: "Names, or a file of them; in place of the model's."}
      rows: {type: integer, minimum: 4, description: "Generated or compared data: the rows for fitting and selecting."}
      test_rows: {type: integer, minimum: 0}
      variables: {type: [integer, array, string], minimum: 3, items: *text, description: "Names, or a file of them: model only these. Of generated data, how many."}
      traits: {<<: *names, description: "Columns to test the modules against, or a sheet of such."}
      compare: {<<: *text, description: "A column of two conditions. The links that differ are found."}
      gene_sets: {<<: *text, description: "A GMT file, whose sets name the modules."}
      seed: {type: integer, minimum: 0}

type: object
additionalProperties: false
properties:
  results_dir: {type: string, pattern: '^[^{}<>]+$', default: results, description: "Where everything is written: a path without braces or angle brackets."}
  seeds: {type: integer, minimum: 0, default: 5, description: Random splits of each data set; 0 for the final fit alone.}
  test_fraction: {type: number, minimum: 0, exclusiveMaximum: 1, default: 0.2, description: The share of a table's rows kept for testing.}
  methods:
    description: The methods run on each data set.
    type: array
    contains: {const: forest}
    uniqueItems: true
    items: &word {type: string, pattern: '^[A-Za-z][A-Za-z0-9_]*\Z', description: "Start with a letter, and use letters, digits and '_'."}
  method_options:
    description: "By a method's name. Ours take only parameters, which come from the registry."
    type: object
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        script: {<<: *text, description: A Snakemake script in Python or R.}
        conda: {<<: *text, description: Its environment file.}
        parameters:
          description: What it finds in `params`. A list is a sweep.
          type: object
          propertyNames: *word
          additionalProperties: {minItems: 1}
  baseline_max_variables: {<<: *count, default: 500, description: Glasso and its refit skip wider tables.}
  resamples: {type: [integer, "null"], minimum: 0, default: null, description: Refits for edge confidence; null picks by size.}
  model: {description: "The arguments of ForestDensity, for the method `forest`. Its keys come from support/settings.py."}
  backend: {enum: [auto, cpu, gpu], default: auto, description: Where the MI step runs.}
  shards: {<<: *count, default: 1, description: Jobs that each long step of a fit is cut into.}
  threads: {<<: *count, default: 8, description: The most threads that a job asks for.}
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
  study_options: {description: "The options of each study. Their keys come from its study.yaml."}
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
        truth_source: {type: string, description: The key of the source that lists its true edges.}
        test_source: {type: string, description: The source that has its test rows.}
        url: {type: string, pattern: '^https?://', description: An address starts with https:// or http://.}
        sha256: {type: string, pattern: '^[0-9a-f]{64}$', description: A checksum is 64 hexadecimal digits in lower case.}
