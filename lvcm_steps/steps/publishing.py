"""Put a report in the output folder, and clear away what earlier versions of the study left there."""

from collections.abc import Mapping
from pathlib import Path

from lvcm_steps import ownership
from lvcm_steps.figure_ledger import LEDGER, Ledger, digest
from lvcm_steps.report.page import Page
from lvcm_steps.simulation import summary
from lvcm_steps.stages import tables
from lvcm_steps.steps.job import Job
from lvcm_steps.steps.storage import write_bytes, write_text


def publish(job: Job, page: Page) -> None:
    """The report comes last, so that it never stands without its figures."""
    folder, for_snakemake = job.output("report.html").parent, job.output("figures")
    # Snakemake empties a folder that is a rule's output, so it gets one of its own, for its report.
    for_snakemake.mkdir(exist_ok=True)
    for name, content in page.figures.items():
        if name.endswith(".svg"):
            write_bytes(for_snakemake / name, content)
    _replace_figures(folder, page.figures, job.settings["rebuilds"])
    _remove_outdated(folder, job)
    write_text(folder / "findings.txt", page.findings)
    write_text(folder / "report.html", page.html)


def _replace_figures(folder: Path, figures: Mapping[str, bytes], rebuilds: int) -> None:
    old, new = Ledger.read(folder), {name: [digest(content)] for name, content in figures.items()}
    both = Ledger({name: old.hashes.get(name, []) + new.get(name, []) for name in old.hashes | new}, old.rebuilds)
    write_text(folder / LEDGER, both.as_json())
    (folder / "figures").mkdir(exist_ok=True)
    for name in both.hashes:
        path = folder / "figures" / name
        if name in figures and (both.owns(path) or not path.exists()):
            write_bytes(path, figures[name])
        elif both.owns(path):
            path.unlink()
    write_text(folder / LEDGER, Ledger(new, rebuilds).as_json())


def _remove_outdated(folder: Path, job: Job) -> None:
    """The files of models that the study no longer has, and the tables of another kind of study."""
    for path in (*folder.glob("models/*/"), *folder.glob("logs/*/")):
        if path.name not in job.settings["folders"]:
            ownership.remove(path)
    for table in tables.COLUMNS | summary.COLUMNS:
        if folder / f"{table}.parquet" not in job.inputs:
            ownership.remove(folder / f"{table}.parquet")
            ownership.remove(folder / f"{table}.csv")
