# Snakemake loads this by itself. After a kill, the next run redoes the unfinished jobs unasked.
rerun-incomplete: true
