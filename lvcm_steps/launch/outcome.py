"""How a run ended, as its output folder tells it."""

import json
from pathlib import Path


def faults(folder: Path) -> list[str]:
    """The input errors that steps left beside their logs; a file is the only channel that a cluster job has."""
    return list(dict.fromkeys(path.read_text(encoding="utf-8") for path in sorted(folder.glob("logs/**/*.fault"))))


def clear_faults(folder: Path) -> None:
    for path in folder.glob("logs/**/*.fault"):
        path.unlink()


def any_model_failed(folder: Path) -> bool:
    return "failed" in json.loads((folder / "provenance.json").read_text(encoding="utf-8"))["status"].values()


def closing_lines(folder: Path) -> str:
    return f"\n{(folder / 'findings.txt').read_text(encoding='utf-8')}\nReport: {folder / 'report.html'}"
