"""The prepare rule."""

from lvcm_steps.data.design.prepare import prepare as prepare_design
from lvcm_steps.errors import located
from lvcm_steps.steps.data_files import read_dataset_file, write_design
from lvcm_steps.steps.job import Job
from lvcm_steps.study.validation import validate_model


def prepare(job: Job) -> None:
    with located(f"models.{job.settings['name']}"):
        design = prepare_design(read_dataset_file(job.inputs[0]), validate_model(job.settings["model"]))
    write_design(job.outputs[0], design)
