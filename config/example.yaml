# A start for your own data: snakemake --cores all --configfile config/example.yaml

results_dir: results/mine
datasets:
  - name: mine
    path: mine.csv
    # orientation: variables_in_rows   # if the genes are the rows
    # transform: log1p                 # for counts
    # top_variable: 2000
studies: []
