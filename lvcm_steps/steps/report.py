"""The report rule."""

from lvcm_steps.report.gathering import gathered
from lvcm_steps.report.study_page import study_page
from lvcm_steps.stages.tables import Tables
from lvcm_steps.steps.job import Job
from lvcm_steps.steps.publishing import publish
from lvcm_steps.steps.results_folder import ResultsFolder, read_provenance


def report(job: Job) -> None:
    path = job.input("provenance.json").parent
    folder = ResultsFolder(path, read_provenance(path))
    study = gathered(folder.provenance, Tables(folder.table, folder.members_rows), folder)
    publish(job, study_page(study, n_processes=job.threads))
