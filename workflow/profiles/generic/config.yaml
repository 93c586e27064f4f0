# coregion run --profile generic, for PBS, SGE, LSF or Slurm. docs/clusters.md has the steps.
executor: cluster-generic
cluster-generic-submit-cmd: python -m coregion.studies.schedulers submit {threads} {resources.mem_mb} {resources.runtime}
cluster-generic-status-cmd: python -m coregion.studies.schedulers status
cluster-generic-cancel-cmd: python -m coregion.studies.schedulers cancel
jobs: 50
cores: 200
local-cores: 2
retries: 2  # Each has twice the memory and time, and carries on from the last checkpoint.
keep-going: true
latency-wait: 60
max-status-checks-per-second: 1
# A summary takes seconds, so it shares its fit's place in the queue.
groups:
  fit: analysis
  summarise: analysis
