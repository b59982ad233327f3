# The paper's own experiments and claims, without the comparison of methods: make paper
datasets: []
studies:
  - mi_estimators
  - pair_fits
  - synthetic
  - heldout_size
  - arabidopsis
  - hapmap_synthetic
  - hapmap_stranger
  - hapmap_original
  - theory
  - approximation
