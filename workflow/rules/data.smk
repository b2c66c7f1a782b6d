# From the user's file to each model's design, all checked before anything is fitted.


rule read:
    input:
        plan.data_file,
        plan.records,
    output:
        "data.parquet",
    log:
        "logs/read.log",
    group:
        plan.data_group
    conda:
        environment
    threads: 1
    resources:
        mem_mb=plan.read_demand.mem_mb,
        runtime=plan.read_demand.runtime,
    params:
        command=plan.command("read"),
        job=plan.read_job,
    message:
        "reading the data"
    shell:
        "{params.command:q} {params.job:q} --input {input:q} --output {output:q} --log {log:q}"


rule prepare:
    input:
        "data.parquet",
    output:
        "models/{model}/design.parquet",
    log:
        "logs/{model}/prepare.log",
    group:
        plan.fit_group
    conda:
        environment
    threads: 1
    resources:
        mem_mb=plan.demand(TABLES).mem_mb,
        runtime=plan.demand(TABLES).runtime,
    params:
        command=plan.command("prepare"),
        job=plan.prepare_job,
    message:
        "{wildcards.model}: building the design"
    shell:
        "{params.command:q} {params.job:q} --input {input:q} --output {output:q} --log {log:q}"


# The check runs first and alone. As an input of the fits it would repeat them all whenever one model changed;
# as an `ancient` input it would make Snakemake overlook their changed settings.
rule check:
    input:
        "data.parquet",
    output:
        "checked.parquet",
    log:
        "logs/check.log",
    priority: 100
    group:
        plan.data_group
    conda:
        environment
    threads: every_local_core
    resources:
        mem_mb=plan.demand(FIT).mem_mb,
        runtime=plan.demand(FIT).runtime,
    params:
        command=plan.command("check"),
        job=plan.check_job,
    message:
        "checking the models against the data"
    shell:
        "{params.command:q} {params.job:q} --input {input:q} --output {output:q} --log {log:q}"
