"""The bootstrap rule: one chunk of resamples."""

from lvcm_steps.stages import model as stages
from lvcm_steps.steps import model_files as files
from lvcm_steps.steps.job import Job


def bootstrap(job: Job) -> None:
    method, replicates = files.load_method(job), range(job.settings["start"], job.settings["stop"])
    files.write_resamples(job.outputs[0], stages.bootstrap(method, files.load_fit(job, method), replicates))
