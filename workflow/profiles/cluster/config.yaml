# For any scheduler whose submit command takes a job script and prints the job's id.
# This line is for PBS; replace it here, or with --cluster-generic-submit-cmd.
executor: cluster-generic
cluster-generic-submit-cmd: "qsub -V -l select=1:ncpus={threads}:mem={resources.mem_mb}mb:ngpus={resources.gpu}"
jobs: 64
latency-wait: 60
default-resources:
  mem_mb: 4000
  gpu: 0
