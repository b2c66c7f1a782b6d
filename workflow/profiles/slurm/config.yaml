# `lvcm run STUDY --profile slurm`. Each rule says what it needs, and asks for twice as much on a retry.
executor: slurm
jobs: 100
retries: 2
latency-wait: 60
rerun-incomplete: true
scheduler: greedy
