"""The summarize rule: the simulation's tables and the provenance."""

import pandas as pd

from lvcm_steps.simulation import summary
from lvcm_steps.steps.job import Job
from lvcm_steps.steps.storage import read_table, write_provenance, write_results
from lvcm_steps.study.validation import validate_simulation


def summarize(job: Job) -> None:
    provenance = job.settings["provenance"]
    models, simulation = provenance["study"]["models"], validate_simulation(provenance["study"]["simulate"])
    replicates = {}
    for folder, name in job.settings["folders"].items():
        for cell in simulation.cells():
            chunks = [read_table(path) for path in job.inputs if path.parts[-3:-1] == (folder, cell.folder)]
            replicates[name, cell] = pd.concat(chunks, ignore_index=True)
    levels = {name: model["level"] for name, model in models.items()}
    result = summary.summarize(replicates, levels, simulation.baseline or next(iter(models)))
    for table in summary.COLUMNS:
        write_results([getattr(result, table)], job.output(f"{table}.parquet"), job.output(f"{table}.csv"))
    failed = {name for (name, _), rows in replicates.items() if "term" not in rows}
    write_provenance(
        job.output("provenance.json"), provenance, {name: "failed" if name in failed else "ok" for name in models}
    )
