# For PBS Professional as written; needs the `cluster` extra. For another scheduler, change the
# submit command, jobscript.sh, status.sh, and the option that gives timed jobs a node of their own.
executor: cluster-generic
cluster-generic-submit-cmd: >-
  qsub -V -N cglsim-{rule}
  -l select=1:ncpus={threads}:mem={resources.mem_mb}mb
  -l walltime=$(({resources.runtime} * 60))
  -l place={resources.placement}
jobscript: jobscript.sh
cluster-generic-status-cmd: status.sh
cluster-generic-cancel-cmd: qdel
jobs: 100
retries: 2
latency-wait: 60
default-resources:
  mem_mb: 2000
  runtime: 10
  placement: "'free'"
set-resources:
  time_methods:
    placement: "'excl'"
