"""The infer rule."""

from lvcm_steps.stages import model as stages
from lvcm_steps.steps import model_files as files
from lvcm_steps.steps.job import Job


def infer(job: Job) -> None:
    method = files.load_method(job)
    resamples = files.read_resamples(job.input("bootstrap.parquet")) if method.settings.bootstrap else None
    files.write_inference(job.outputs[0].parent, stages.infer(method, files.load_fit(job, method), resamples))
