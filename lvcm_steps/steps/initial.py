"""The initial rule: the estimates in each bin."""

from lvcm_steps.stages import model as stages
from lvcm_steps.steps import model_files as files
from lvcm_steps.steps.job import Job


def initial(job: Job) -> None:
    files.write_initial(job.outputs[0], stages.initial(files.load_method(job)))
