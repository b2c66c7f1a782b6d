# The study, the plan that every rule reads its files and settings from, and what is said at the end.

import sys
from pathlib import Path

from lvcm_steps.errors import StudyError
from lvcm_steps.launch import outcome
from lvcm_steps.launch.analysis_plan import AnalysisPlan
from lvcm_steps.launch.demands import FIT, RESAMPLES, TABLES
from lvcm_steps.launch.entry import find_study, imported_study
from lvcm_steps.launch.report_guard import guard_report

try:
    if workflow.modifier.is_main_snakefile():
        entry = find_study(config, workflow.configfiles, workflow.config_settings.config)
    else:
        entry = imported_study(config)
except StudyError as error:
    print(f"lvcm: {error}", file=sys.stderr)
    sys.exit(2)

plan = entry.plan

# Snakemake lowers this to the cores that it has, so the job runs alone. On a cluster no job could.
every_local_core = lambda wildcards: 4096 if workflow.local_exec else 1

# No `configfile:` here: Snakemake would merge its models into the user's study.
if entry.workdir is not None:

    workdir: entry.workdir


if workflow.modifier.is_main_snakefile():
    guard_report(Path.cwd())


wildcard_constraints:
    model=r"[^/]+",
    cell=r"[^/]+",
    start=r"\d+",
    stop=r"\d+",


# Without Snakemake's records there is no telling which settings the results came from. This file is lost with
# them, and everything follows from it.
rule keep_records:
    output:
        touch(plan.records),
    log:
        "logs/records.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=100,
        runtime=1,


onstart:
    outcome.clear_notes(Path.cwd())
    outcome.set_report_aside(Path.cwd())


onsuccess:
    outcome.forget_old_report(Path.cwd())
    if entry.workdir is not None and Path("report.html").exists():
        print(outcome.closing_lines(Path.cwd()))


onerror:
    if entry.workdir is not None:
        for fault in outcome.faults(Path.cwd()):
            print(f"lvcm: {fault}", file=sys.stderr)
