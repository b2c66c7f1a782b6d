"""The check_simulation rule: no replicate runs until every model suits the design."""

from pathlib import Path

import pandas as pd

from lvcm_steps.simulation.replicates import check_experiments
from lvcm_steps.steps.job import Job
from lvcm_steps.steps.storage import write_table
from lvcm_steps.study.study import parse_study


def check_simulation(job: Job) -> None:
    study = parse_study(job.settings["study"], "", Path())
    check_experiments(study)
    write_table(job.outputs[0], pd.DataFrame({"model": list(study.models)}))
