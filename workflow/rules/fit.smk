# Fit each bin if the method does, choose the smoothing, then fit.


rule initial:
    input:
        "models/{model}/design.parquet",
    output:
        "models/{model}/raw.parquet",
    log:
        "logs/{model}/initial.log",
    group:
        plan.fit_group
    conda:
        environment
    threads: 1
    resources:
        mem_mb=plan.demand(FIT).mem_mb,
        runtime=plan.demand(FIT).runtime,
    params:
        command=plan.command("initial"),
        job=plan.prepare_job,
    message:
        "{wildcards.model}: fitting each bin"
    shell:
        "{params.command:q} {params.job:q} --input {input:q} --output {output:q} --log {log:q}"


rule select:
    input:
        "models/{model}/design.parquet",
        plan.raw_estimates,
    output:
        "models/{model}/selection.parquet",
    log:
        "logs/{model}/select.log",
    group:
        plan.fit_group
    conda:
        environment
    threads: 1
    resources:
        mem_mb=plan.demand(FIT).mem_mb,
        runtime=plan.demand(FIT).runtime,
    params:
        command=plan.command("select"),
        job=plan.select_job,
    message:
        "{wildcards.model}: choosing the smoothing"
    shell:
        "{params.command:q} {params.job:q} --input {input:q} --output {output:q} --log {log:q}"


rule estimate:
    input:
        "models/{model}/design.parquet",
        plan.raw_estimates,
        "models/{model}/selection.parquet",
    output:
        "models/{model}/estimate.parquet",
        "models/{model}/diagnostics.parquet",
        "models/{model}/subject_effects.parquet",
        "models/{model}/at_visits.parquet",
    log:
        "logs/{model}/estimate.log",
    group:
        plan.fit_group
    conda:
        environment
    threads: 1
    resources:
        mem_mb=plan.demand(FIT).mem_mb,
        runtime=plan.demand(FIT).runtime,
    params:
        command=plan.command("estimate"),
        job=plan.estimate_job,
    message:
        "{wildcards.model}: fitting"
    shell:
        "{params.command:q} {params.job:q} --input {input:q} --output {output:q} --log {log:q}"
