"""The check rule: no model is fitted until every model suits its data."""

import pandas as pd

from lvcm_steps.data.prepare import prepare
from lvcm_steps.errors import located
from lvcm_steps.methods.protocol import method_for
from lvcm_steps.stages import model as stages
from lvcm_steps.steps.data_files import read_dataset_file
from lvcm_steps.steps.job import Job
from lvcm_steps.steps.storage import write_table
from lvcm_steps.study.validation import validate_model


def check(job: Job) -> None:
    dataset = read_dataset_file(job.input("data.parquet"))
    for name, keys in job.settings["models"].items():
        settings = validate_model(keys)
        with located(f"models.{name}"):
            stages.check(method_for(settings, prepare(dataset, settings)))
    write_table(job.outputs[0], pd.DataFrame({"model": list(job.settings["models"])}))
