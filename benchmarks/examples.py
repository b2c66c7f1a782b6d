"""Run a shipped example through the workflow, and read its tables."""

import subprocess
import sys
from pathlib import Path

import pandas as pd

from benchmarks.workloads import REFERENCE_DATA
from lvcm_steps.starting import copy_example

FOLDER = Path("results") / "examples"


def run_example(name: str) -> None:
    """An unchanged study is not run again. Outside data come from the reference folder's `original/`."""
    study = FOLDER / f"{name}.yaml"
    FOLDER.mkdir(parents=True, exist_ok=True)
    for path in (REFERENCE_DATA / "original").glob("*"):
        if not (FOLDER / path.name).exists():
            (FOLDER / path.name).symlink_to(path.absolute())
    study.unlink(missing_ok=True)
    copy_example(name, study)
    command = [sys.executable, "-m", "lvcm_steps", "run", str(study), "--out", str(FOLDER / name)]
    subprocess.run(command, stdout=sys.stderr, check=True)


def table(study: str, name: str) -> pd.DataFrame:
    return pd.read_parquet(FOLDER / study / f"{name}.parquet")
