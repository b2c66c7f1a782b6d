"""The report rule."""

import json

from lvcm_steps.report.model_results import ModelResults
from lvcm_steps.report.study_page import study_page
from lvcm_steps.stages.tables import Result
from lvcm_steps.steps.data_files import read_design, read_facts
from lvcm_steps.steps.job import Job
from lvcm_steps.steps.publishing import publish
from lvcm_steps.steps.storage import read_table
from lvcm_steps.study.validation import validate_model


def report(job: Job) -> None:
    result = Result(lambda table: read_table(job.input(f"{table}.parquet")))
    provenance = json.loads(job.input("provenance.json").read_text(encoding="utf-8"))
    models = []
    for folder, name in job.settings["folders"].items():
        settings = validate_model(provenance["study"]["models"][name])
        facts = read_facts(job.input("design.parquet", folder))
        models.append(ModelResults(name, folder, settings, facts, result, provenance["study"]["labels"]))
    page = study_page(models, provenance, lambda model: read_design(job.input("design.parquet", model.folder)))
    publish(job, page)
