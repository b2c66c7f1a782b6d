"""The compare rule: the result tables and the provenance."""

from functools import cache, partial

from lvcm_steps.stages.compare import compare as compare_runs
from lvcm_steps.stages.model import ModelRun
from lvcm_steps.stages.tables import COLUMNS
from lvcm_steps.steps import model_files as files
from lvcm_steps.steps.data_files import read_facts
from lvcm_steps.steps.job import Job
from lvcm_steps.steps.storage import write_provenance, write_results


def compare(job: Job) -> None:
    provenance, runs = job.settings["provenance"], {}
    for folder, name in job.settings["folders"].items():
        place = job.input("design.parquet", folder).parent
        runs[name] = ModelRun(
            method=provenance["study"]["models"][name]["method"],
            facts=read_facts(place / "design.parquet"),
            initial=files.read_initial(job, folder),
            selection=files.read_selection(place / "selection.parquet"),
            summary=files.read_summary(place / "estimate.parquet"),
            validation=cache(partial(files.read_validation, place)),
            inference=files.read_inference(place),
        )
    result = compare_runs(runs)
    for table in COLUMNS:
        write_results(getattr(result, table), job.output(f"{table}.parquet"), job.output(f"{table}.csv"))
    write_provenance(
        job.output("provenance.json"), provenance, result.comparison.set_index("model")["status"].to_dict()
    )
