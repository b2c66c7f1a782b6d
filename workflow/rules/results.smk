# All models together: the result tables and the report.


rule compare:
    input:
        expand("models/{model}/{file}.parquet", model=plan.folders, file=plan.model_files),
        plan.all_raw_estimates,
        "checked.parquet",
    output:
        expand("{table}.{kind}", table=plan.tables, kind=["parquet", "csv"]),
        "provenance.json",
    log:
        "logs/compare.log",
    conda:
        "../envs/lvcm.yaml"
    params:
        command=plan.command("compare"),
        job=plan.compare_job,
    message:
        "comparing the models"
    shell:
        "{params.command:q} {params.job:q} --input {input:q} --output {output:q} --log {log:q}"


rule report:
    input:
        expand("{table}.parquet", table=plan.tables),
        expand("models/{model}/design.parquet", model=plan.folders),
        "provenance.json",
    output:
        "report.html",
        "findings.txt",
        directory("figures"),
    log:
        "logs/report.log",
    conda:
        "../envs/lvcm.yaml"
    params:
        command=plan.command("report"),
        job=plan.report_job,
    message:
        "writing the report"
    shell:
        "{params.command:q} {params.job:q} --input {input:q} --output {output:q} --log {log:q}"
