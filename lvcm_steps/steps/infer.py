"""The infer rule."""

from lvcm_steps.stages import model as stages
from lvcm_steps.steps import model_files as files
from lvcm_steps.steps.job import Job


def infer(job: Job) -> None:
    method = files.load_method(job)
    resamples = files.read_resamples(job.input("bootstrap.parquet")) if method.settings.bootstrap else None
    estimates = stages.estimates_of(method, files.load_fit(job, method), resamples)
    files.write_inference(job.outputs[0].parent, stages.infer(method, estimates))
    files.write_overview(job.outputs[0].parent, stages.overview_of(method, estimates))
