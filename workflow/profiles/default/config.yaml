# Named by `lvcm run`. Bare `snakemake` gives the same results without it.
rerun-incomplete: true
scheduler: greedy
