"""The report rule."""

import json

from lvcm_steps.report.study_page import study_page
from lvcm_steps.stages.tables import Result
from lvcm_steps.steps.data_files import read_design
from lvcm_steps.steps.job import Job
from lvcm_steps.steps.storage import read_table, write_page


def report(job: Job) -> None:
    result = Result(lambda table: read_table(job.input(f"{table}.parquet")))
    folders = {name: folder for folder, name in job.settings["folders"].items()}
    provenance = json.loads(job.input("provenance.json").read_text(encoding="utf-8"))
    page = study_page(result, provenance, folders, lambda name: read_design(job.input("design.parquet", folders[name])))
    write_page(job.output("report.html").parent, page.html, page.findings, page.figures)
