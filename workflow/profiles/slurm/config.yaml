# saepipe run --profile slurm      (in a checkout: snakemake --profile workflow/profiles/slurm)
# The rules ask for memory and time by the size of their input, and for more on each retry.
executor: slurm
jobs: 64
local-cores: 2
retries: 2
keep-going: true
rerun-incomplete: true
latency-wait: 60
# Where your cluster needs them, copy this folder and fill these in, or pass them with --default-resources:
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
