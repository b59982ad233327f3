title: Modules
position: 10
own_target: true
all_threads: true
megabytes: 3000
minutes: 30
figures:
  agreement: "How well the modules of two halves of the rows agree, and how many gene sets they are enriched for."
options:
  neighbours: {type: integer, minimum: 1, default: 15, description: Each gene's best correlations that the peer's graph has.}
  peer_seeds: {type: integer, minimum: 1, default: 3, description: Runs of the peer's Louvain method that are averaged.}
  tables:
    type: array
    items: {type: dataset, required: [name]}
    default:
      - name: livers
        file: liver_female.csv.gz
        test: liver_male.csv.gz
        label_column: mouse
        gene_sets: h.all.v7.0.symbols.gmt
        credit: "Mouse livers: Ghazalpour et al. (2006), PLoS Genetics 2:e130, as cleaned by Langfelder and Horvath. Hallmarks: Liberzon et al. (2015), MSigDB."
      - name: blood_donors
        file: kang.h5ad
        transform: counts
        top_variable: 2000
        covariates: [donor]
        groups: donor
        gene_sets: h.all.v7.0.symbols.gmt
        credit: "Blood cells: Kang et al. (2018), Nature Biotechnology 36:89. Hallmarks: Liberzon et al. (2015), MSigDB."
