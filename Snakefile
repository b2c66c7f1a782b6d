# lvcm: from a table of repeated measurements to effect curves and a report.


include: "workflow/rules/common.smk"


if isinstance(plan, AnalysisPlan):

    include: "workflow/rules/data.smk"
    include: "workflow/rules/fit.smk"
    include: "workflow/rules/inference.smk"
    include: "workflow/rules/results.smk"

else:

    include: "workflow/rules/simulation.smk"


rule all:
    default_target: True
    input:
        "report.html",
        plan.records,
