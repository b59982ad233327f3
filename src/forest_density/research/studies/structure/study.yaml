title: Direct links and arrows in generated networks
position: 10
own_target: true
all_threads: true
minutes: 30
figures:
  recovery: "Top: F1 against the true links, with ours at q = 0.05. Bottom: the share of false links among ours at each q, with the line that it should stay below."
options:
  kinds:
    type: array
    items: {enum: [gaussian, curved, binary, counts, mixed, linear, dense, hidden, feedback, lattice]}
    default: [gaussian, curved, binary, counts, mixed, linear, dense, hidden, feedback, lattice]
  rows: {type: array, items: {type: integer, minimum: 20}, default: [200, 1000]}
  variables: {type: integer, minimum: 4, default: 30}
  seeds: {type: integer, minimum: 1, default: 4}
  peer_seeds: {type: integer, minimum: 0, default: 2, description: "The peers are slow, so they get only these first networks."}
  peers:
    type: array
    items: {enum: [pc_0.05, pc_0.01, boss, flop, hill_climbing, glasso_ebic]}
    default: [pc_0.01, boss, flop, glasso_ebic]
    description: Hill climbing takes minutes for one network.
  levels: {type: array, items: {type: number, minimum: 0, maximum: 1}, default: [0.01, 0.05, 0.1, 0.2], description: Of q.}
