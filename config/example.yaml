# A start for your own data: snakemake --configfile config/example.yaml

results_dir: results/mine
datasets:
  - name: mine
    path: mine.csv
    # orientation: variables_in_rows   # if the genes are the rows
    # transform: counts                # for read or UMI counts
    # top_variable: 2000
    # covariates: [batch]              # columns to adjust for
    # regulators: regulators.txt       # one name a line
studies: []
