"""The read rule."""

from lvcm_steps.data.table.read import read_dataset
from lvcm_steps.steps.data_files import write_dataset
from lvcm_steps.steps.job import Job
from lvcm_steps.study.data_keys import DataSettings


def read(job: Job) -> None:
    write_dataset(job.outputs[0], read_dataset(DataSettings(**job.settings["data"])))
