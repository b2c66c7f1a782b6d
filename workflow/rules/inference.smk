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
    group:
        plan.bootstrap_group
    conda:
        environment
    threads: 1
    resources:
        mem_mb=plan.demand(RESAMPLES).mem_mb,
        runtime=plan.demand(RESAMPLES).runtime,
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
    group:
        plan.infer_group
    localrule: not plan.is_small
    conda:
        environment
    threads: 1
    resources:
        mem_mb=plan.demand(TABLES).mem_mb,
        runtime=plan.demand(TABLES).runtime,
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
        "models/{model}/visits.parquet",
        "models/{model}/means.parquet",
    log:
        "logs/{model}/infer.log",
    group:
        plan.infer_group
    conda:
        environment
    threads: 1
    resources:
        mem_mb=plan.demand(FIT).mem_mb,
        runtime=plan.demand(FIT).runtime,
    params:
        command=plan.command("infer"),
        job=plan.infer_job,
    message:
        "{wildcards.model}: intervals, bands and tests"
    shell:
        "{params.command:q} {params.job:q} --input {input:q} --output {output:q} --log {log:q}"
