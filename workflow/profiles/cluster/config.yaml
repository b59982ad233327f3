# For PBS. For another scheduler, adapt the three commands, here and in status.sh.
# The submit command takes a job script and prints the job's id.
# Only a job that needs a GPU names ngpus, which OpenPBS refuses unless the site has defined it.
executor: cluster-generic
cluster-generic-submit-cmd: >-
  qsub -V -l walltime={resources.runtime}:00
  -l select=1:ncpus={threads}:mem={resources.mem_mb}mb$([ {resources.gpu} = 0 ] || echo :ngpus={resources.gpu})
cluster-generic-status-cmd: status.sh
cluster-generic-cancel-cmd: qdel
jobs: 64
latency-wait: 60
retries: 2 # each doubles the job's memory and time
default-resources:
  gpu: 0
