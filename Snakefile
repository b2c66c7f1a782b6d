# lvcm: from a table of repeated measurements to effect curves and a report.


include: "workflow/rules/common.smk"
include: "workflow/rules/records.smk"


report: "reports/workflow.rst"


if isinstance(plan, AnalysisPlan):

    include: "workflow/rules/data.smk"
    include: "workflow/rules/fit.smk"
    include: "workflow/rules/inference.smk"
    include: "workflow/rules/screening.smk"
    include: "workflow/rules/results.smk"

else:

    include: "workflow/rules/simulation.smk"


rule all:
    input:
        plan.results,
        plan.figures,
        plan.records,
