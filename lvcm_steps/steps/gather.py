"""The gather rule: the chunks of resamples as one table, in order."""

from lvcm_steps.stages import model as stages
from lvcm_steps.steps import model_files as files
from lvcm_steps.steps.job import Job, run_step


def gather(job: Job) -> None:
    files.write_resamples(job.outputs[0], stages.gather([files.read_resamples(path) for path in job.inputs]))


if __name__ == "__main__":
    run_step(gather)
