"""The simulate rule: one chunk of replicates, for one model in one cell."""

from lvcm_steps.simulation.replicates import Experiment
from lvcm_steps.steps.job import Job
from lvcm_steps.steps.storage import write_table
from lvcm_steps.study.simulation import Cell
from lvcm_steps.study.validation import validate_model, validate_simulation


def simulate(job: Job) -> None:
    settings = job.settings
    cell = Cell(**settings["cell"])
    simulation = validate_simulation(settings["design"] | {"subjects": cell.subjects})
    experiment = Experiment(simulation, cell, settings["seed"], validate_model(settings["model"]))
    write_table(job.outputs[0], experiment.run(range(settings["start"], settings["stop"])))
