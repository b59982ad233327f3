# snakemake --profile workflow/profiles/slurm --config shards=16
# Add slurm_account and slurm_partition under default-resources if your cluster has no defaults.
# A job asks for at most the config's `threads`, 8. With smaller nodes it would wait for ever: add --config threads=4.
executor: slurm
jobs: 64
latency-wait: 60
retries: 2 # each doubles the job's memory and time
# sacct reports "CANCELLED by 0", which the executor does not know, and so waits for ever on such a job.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 5
