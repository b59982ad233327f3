position: 6
uses_backend: true
figures:
  subgraph: "Part of the largest component, drawn twice on one layout. Blue edges are in both the forest and the Meinshausen-Buhlmann graph, red edges in only one."
  components: "Sizes of the components."
options:
  splits: {type: integer, minimum: 1, default: 3}
  max_tree_edges: {type: integer, minimum: 1, default: 2000}
  subgraph: {type: integer, minimum: 1, default: 934}
variants:
  hapmap_synthetic:
    title: HapMap stand-in (synthetic)
    stands_in_for: hapmap_original
    options:
      data: {type: dataset, default: {generate: expression, rows: 295, test_rows: 0, variables: 4238}}
  hapmap_stranger:
    title: HapMap stand-in (Stranger et al.)
    stands_in_for: hapmap_original
    options:
      data: {type: dataset, default: {source: stranger}}
  hapmap_original:
    title: HapMap (the paper's matrix)
    options:
      data: {type: dataset, default: {}} # the matrix of Nayak et al. (2009), as {path: FILE}
