"""The select rule."""

from lvcm_steps.stages import model as stages
from lvcm_steps.steps import model_files as files
from lvcm_steps.steps.job import Job, run_step


def select(job: Job) -> None:
    files.write_selection(job.outputs[0], stages.select(files.load_method(job)))


if __name__ == "__main__":
    run_step(select)
