# snakemake --profile workflow/profiles/slurm --config shards=16
# Add slurm_account and slurm_partition under default-resources if your cluster has no defaults.
executor: slurm
jobs: 64
latency-wait: 60
retries: 2 # each doubles the job's memory and time
