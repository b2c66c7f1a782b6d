# Without Snakemake's records there is no telling which settings the results came from. This file is lost with
# them, and everything follows from it.
rule keep_records:
    input:
        with_params_compared,
    output:
        touch(plan.records),
    log:
        "logs/records.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=100,
        runtime=1,
