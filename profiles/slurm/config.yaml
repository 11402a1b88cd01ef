# Needs the `cluster` extra. Add slurm_account and slurm_partition under default-resources.
executor: slurm
jobs: 100
retries: 2
latency-wait: 60
default-resources:
  mem_mb: 2000
  runtime: 10
set-resources:
  time_methods:
    slurm_extra: "'--exclusive'"
