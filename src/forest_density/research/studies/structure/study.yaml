title: Direct links in networks with cycles
position: 10
own_target: true
all_threads: true
minutes: 120
figures:
  recovery: "Top: F1 against the true links, with ours at q = 0.05. Bottom: the share of false links among ours at each q, with the line that it should stay below."
options:
  kinds:
    type: array
    items: {enum: [gaussian, curved, binary, counts, mixed, linear, dense, hidden, feedback, lattice]}
    default: [gaussian, curved, binary, counts, mixed, linear, dense, hidden, feedback, lattice]
  rows: {type: array, items: {type: integer, minimum: 20}, default: [200, 1000, 5000]}
  variables: {type: integer, minimum: 4, default: 30}
  seeds: {type: integer, minimum: 1, default: 10}
  peer_seeds: {type: integer, minimum: 0, default: 2, description: "The peers are slow, so they get only these first networks."}
  levels: {type: array, items: {type: number, minimum: 0, maximum: 1}, default: [0.01, 0.05, 0.1, 0.2], description: Of q.}
