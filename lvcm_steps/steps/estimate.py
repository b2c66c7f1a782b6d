"""The estimate rule: the fit at the chosen tuning, its cross-validation and its diagnostics."""

from lvcm_steps.stages import model as stages
from lvcm_steps.steps import model_files as files
from lvcm_steps.steps.job import Job


def estimate(job: Job) -> None:
    method = files.load_method(job)
    estimated = stages.estimate(method, files.read_selection(job.input("selection.parquet")))
    files.write_estimate(job.output("estimate.parquet"), estimated)
    files.write_validation(job.outputs[0].parent, stages.validate(method, stages.fit_of(estimated)))
