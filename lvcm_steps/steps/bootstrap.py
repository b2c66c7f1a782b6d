"""The bootstrap rule: one chunk of resamples."""

from lvcm_steps.stages import model as stages
from lvcm_steps.steps import model_files as files
from lvcm_steps.steps.job import Job


def bootstrap(job: Job) -> None:
    selection = files.read_selection(job.input("selection.parquet"))
    fit = files.read_estimate(job.input("estimate.parquet"))
    replicates = range(job.settings["start"], job.settings["stop"])
    files.write_resamples(job.outputs[0], stages.bootstrap(files.load_method(job), selection, fit, replicates))
