title: A million cells
position: 11
own_target: true
all_threads: true
megabytes: 14000
minutes: 120
figures:
  memory: "The command's peak memory, beside what was estimated before it ran."
options:
  cells: {type: integer, minimum: 100, default: 1000000}
  genes: {type: integer, minimum: 20, default: 20000}
  regulators: {type: integer, minimum: 1, default: 1600}
  non_zero: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1, default: 0.05}
