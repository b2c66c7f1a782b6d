"""The select rule."""

from lvcm_steps.errors import located
from lvcm_steps.stages import model as stages
from lvcm_steps.steps import model_files as files
from lvcm_steps.steps.job import Job


def select(job: Job) -> None:
    method = files.load_method(job)
    # On a cluster this job may start before the check rule has finished.
    with located(f"models.{job.settings['name']}"):
        method.check()
    files.write_selection(job.outputs[0], stages.select(method, files.read_initial(job)))
