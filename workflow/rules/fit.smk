# Choose the smoothing, then fit.


rule select:
    input:
        "models/{model}/design.parquet",
    output:
        "models/{model}/selection.parquet",
    log:
        "logs/{model}/select.log",
    conda:
        "../envs/lvcm.yaml"
    params:
        command=plan.command("select"),
        job=plan.fit_job,
    message:
        "{wildcards.model}: choosing the smoothing"
    shell:
        "{params.command:q} {params.job:q} --input {input:q} --output {output:q} --log {log:q}"


rule estimate:
    input:
        "models/{model}/design.parquet",
        "models/{model}/selection.parquet",
    output:
        "models/{model}/estimate.parquet",
        "models/{model}/validation.parquet",
    log:
        "logs/{model}/estimate.log",
    conda:
        "../envs/lvcm.yaml"
    params:
        command=plan.command("estimate"),
        job=plan.fit_job,
    message:
        "{wildcards.model}: fitting"
    shell:
        "{params.command:q} {params.job:q} --input {input:q} --output {output:q} --log {log:q}"
