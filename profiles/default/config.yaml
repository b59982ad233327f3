# Snakemake loads this by itself. After a kill, the next run redoes the unfinished jobs unasked. Those that still run on
# a cluster are resumed all the same: see `let_jobs_resume`.
rerun-incomplete: true
