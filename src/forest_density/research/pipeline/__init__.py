"""What the workflow's rules and scripts call. Nothing here imports Snakemake."""
