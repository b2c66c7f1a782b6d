# The bootstrap, scattered in chunks and gathered; then intervals, bands and tests.


rule bootstrap:
    input:
        "models/{model}/design.parquet",
        plan.raw_estimates,
        "models/{model}/selection.parquet",
        "models/{model}/estimate.parquet",
    output:
        "models/{model}/bootstrap/{start}-{stop}.parquet",
    log:
        "logs/{model}/bootstrap-{start}-{stop}.log",
    conda:
        environment
    threads: 1
    resources:
        mem_mb=RESAMPLES.mem_mb,
        runtime=RESAMPLES.runtime,
    params:
        command=plan.command("bootstrap"),
        job=plan.bootstrap_job,
    message:
        "{wildcards.model}: resamples {wildcards.start} to {wildcards.stop}"
    shell:
        "{params.command:q} {params.job:q} --input {input:q} --output {output:q} --log {log:q}"


rule gather:
    input:
        plan.bootstrap_chunks,
    output:
        "models/{model}/bootstrap.parquet",
    log:
        "logs/{model}/gather.log",
    localrule: True
    conda:
        environment
    threads: 1
    resources:
        mem_mb=TABLES.mem_mb,
        runtime=TABLES.runtime,
    params:
        command=plan.command("gather"),
        job=plan.gather_job,
    message:
        "{wildcards.model}: gathering the resamples"
    shell:
        "{params.command:q} {params.job:q} --input {input:q} --output {output:q} --log {log:q}"


rule infer:
    input:
        "models/{model}/design.parquet",
        plan.raw_estimates,
        "models/{model}/selection.parquet",
        "models/{model}/estimate.parquet",
        plan.resamples,
    output:
        "models/{model}/curves.parquet",
        "models/{model}/coefficients.parquet",
        "models/{model}/tests.parquet",
    log:
        "logs/{model}/infer.log",
    conda:
        environment
    threads: 1
    resources:
        mem_mb=FIT.mem_mb,
        runtime=FIT.runtime,
    params:
        command=plan.command("infer"),
        job=plan.infer_job,
    message:
        "{wildcards.model}: intervals, bands and tests"
    shell:
        "{params.command:q} {params.job:q} --input {input:q} --output {output:q} --log {log:q}"
