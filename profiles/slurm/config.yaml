# snakemake --profile profiles/slurm
executor: slurm

# Uncomment and fill in what your cluster asks for.
default-resources:
  # slurm_account: my_account
  # slurm_partition: my_partition
  tasks: 1

jobs: 100  # in the queue at once
local-cores: 2  # for the cheap rules, which stay on this machine
retries: 2  # each with half as much time and memory again, from the last checkpoint
keep-going: true
latency-wait: 60

# squeue works everywhere; sacct needs accounting.
slurm-status-command: squeue

# Up to 8 short jobs go as one, and take turns within it.
group-components:
  short: 8
resources:
  turn: 1
set-resource-scopes:
  turn: local
