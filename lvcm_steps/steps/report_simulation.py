"""The report_simulation rule."""

import json

from lvcm_steps.report.simulation_page import simulation_page
from lvcm_steps.simulation.summary import COLUMNS, SimulationResult
from lvcm_steps.steps.job import Job
from lvcm_steps.steps.publishing import publish
from lvcm_steps.steps.storage import read_table


def report_simulation(job: Job) -> None:
    result = SimulationResult(**{table: read_table(job.input(f"{table}.parquet")) for table in COLUMNS})
    page = simulation_page(result, json.loads(job.input("provenance.json").read_text(encoding="utf-8")))
    publish(job, page)
