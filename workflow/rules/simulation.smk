# A study with `simulate:`. Replicates are scattered by model, cell and chunk.


rule check_simulation:
    input:
        plan.records,
    output:
        "checked.parquet",
    log:
        "logs/check.log",
    priority: 100
    conda:
        environment
    threads: every_local_core
    resources:
        mem_mb=FIT.mem_mb,
        runtime=FIT.runtime,
    params:
        command=plan.command("check_simulation"),
        job=plan.check_job,
    message:
        "checking the models against the design"
    shell:
        "{params.command:q} {params.job:q} --output {output:q} --log {log:q}"


rule simulate:
    input:
        plan.records,
    output:
        "models/{model}/{cell}/{start}-{stop}.parquet",
    log:
        "logs/{model}/{cell}-{start}-{stop}.log",
    conda:
        environment
    threads: 1
    resources:
        mem_mb=plan.mem_mb,
        runtime=plan.runtime,
    params:
        command=plan.command("simulate"),
        job=plan.simulate_job,
    message:
        "{wildcards.model}, {wildcards.cell}: replicates {wildcards.start} to {wildcards.stop}"
    shell:
        "{params.command:q} {params.job:q} --input {input:q} --output {output:q} --log {log:q}"


rule summarize:
    input:
        plan.replicate_chunks,
        "checked.parquet",
    output:
        expand("{table}.parquet", table=plan.tables),
        [report(f"{table}.csv", category="Tables", labels={"table": table}) for table in plan.tables],
        "provenance.json",
    log:
        "logs/summarize.log",
    localrule: True
    conda:
        environment
    threads: 1
    resources:
        mem_mb=TABLES.mem_mb,
        runtime=TABLES.runtime,
    params:
        command=plan.command("summarize"),
        job=plan.tables_job,
    message:
        "summarising the replicates"
    shell:
        "{params.command:q} {params.job:q} --input {input:q} --output {output:q} --log {log:q}"


rule report_simulation:
    input:
        expand("{table}.parquet", table=plan.tables),
        "provenance.json",
    output:
        report("report.html", category="Report"),
        "findings.txt",
        report(directory(plan.figures), patterns=["{name}.svg"], category="Figures"),
    log:
        "logs/report.log",
    conda:
        environment
    threads: 1
    resources:
        mem_mb=TABLES.mem_mb,
        runtime=TABLES.runtime,
    params:
        command=plan.command("report_simulation"),
        job=plan.report_job,
    message:
        "writing the report"
    shell:
        "{params.command:q} {params.job:q} --input {input:q} --output {output:q} --log {log:q}"
