# coregion run --profile slurm. Needs the `cluster` extra; docs/clusters.md has the steps.
executor: slurm
jobs: 50
cores: 200
local-cores: 2
retries: 2  # Each has twice the memory and time, and carries on from the last checkpoint.
keep-going: true
latency-wait: 60
# A summary takes seconds, so it shares its fit's place in the queue.
groups:
  fit: analysis
  summarise: analysis
