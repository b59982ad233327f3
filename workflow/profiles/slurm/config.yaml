# snakemake --profile workflow/profiles/slurm --config shards=16
# Add slurm_account and slurm_partition to default-resources if your cluster has no defaults.
executor: slurm
jobs: 64
latency-wait: 60
default-resources:
  mem_mb: 4000
  runtime: 120
