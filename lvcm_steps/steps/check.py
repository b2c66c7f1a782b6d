"""The check rule: no model is fitted until every model suits its data."""

import pandas as pd

from lvcm_steps.stages.checks import checked_methods
from lvcm_steps.steps.data_files import read_dataset_file
from lvcm_steps.steps.job import Job
from lvcm_steps.steps.storage import write_table
from lvcm_steps.study.validation import validate_model


def check(job: Job) -> None:
    models = {name: validate_model(keys) for name, keys in job.settings["models"].items()}
    checked = checked_methods(read_dataset_file(job.input("data.parquet")), models, job.settings["labels"])
    write_table(job.outputs[0], pd.DataFrame({"model": [name for name, _ in checked]}))
