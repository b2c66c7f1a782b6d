"""How a run ended, as its output folder tells it."""

import json
from contextlib import suppress
from pathlib import Path

OUTDATED = "report.outdated.html"
_BANNER = (
    '<p class="failure"><strong>This report is out of date.</strong> A later run of the study has not finished, so '
    "neither this nor the tables beside it may match the study and its data as they are now.</p>"
)


def faults(folder: Path) -> list[str]:
    """The input errors that steps left beside their logs; a file is the only channel that a cluster job has."""
    return _notes(folder, "fault")


def crashes(folder: Path) -> list[str]:
    """Why steps failed for any other reason."""
    return _notes(folder, "crash")


def _notes(folder: Path, kind: str) -> list[str]:
    return list(
        dict.fromkeys(
            filter(None, (path.read_text(encoding="utf-8") for path in sorted(folder.glob(f"logs/**/*.{kind}"))))
        )
    )


def clear_notes(folder: Path) -> None:
    for path in (*folder.glob("logs/**/*.fault"), *folder.glob("logs/**/*.crash")):
        path.unlink()


def clear_leftovers(folder: Path) -> None:
    clear_notes(folder)
    for path in folder.rglob(".*.part"):
        path.unlink()


def set_report_aside(folder: Path) -> None:
    """Rename the report and mark it, until a run finishes."""
    if (folder / "report.html").exists():
        path = (folder / "report.html").replace(folder / OUTDATED)
        (folder / "findings.txt").unlink(missing_ok=True)
        marked = folder / f".{OUTDATED}.part"
        with suppress(OSError):  # On a full disk its new name has to do.
            marked.write_text(
                path.read_text(encoding="utf-8").replace("<body>", "<body>" + _BANNER, 1), encoding="utf-8"
            )
            marked.replace(path)


def forget_old_report(folder: Path) -> None:
    if (folder / "report.html").exists():
        (folder / OUTDATED).unlink(missing_ok=True)


def any_model_failed(folder: Path) -> bool:
    return "failed" in json.loads((folder / "provenance.json").read_text(encoding="utf-8"))["status"].values()


def closing_lines(folder: Path) -> str:
    return f"\n{(folder / 'findings.txt').read_text(encoding='utf-8')}\nReport: {folder / 'report.html'}"
