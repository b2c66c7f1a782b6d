"""Run the real commands in real processes."""

import subprocess
import sys

import pandas as pd
import yaml

from lvcm_steps.stages.tables import COLUMNS
from tests.comparing import assert_same_tables
from tests.samples import run


def command(*arguments, cwd, module="lvcm_steps", python=sys.executable, **options):
    return subprocess.run(
        [python, "-m", module, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, **options
    )


def write_study(folder, frame, models, name="study", **keys):
    frame.to_csv(folder / "my data.csv", index=False)
    study = {"data": {"path": "my data.csv", "subject": "id", "time": "t"}, **keys, "models": models}
    (folder / f"{name}.yaml").write_text(yaml.safe_dump(study, sort_keys=False))


def stamps(output):
    return {str(path.relative_to(output)): path.stat().st_mtime_ns for path in output.rglob("*.parquet")}


def rewritten(output, before):
    return {name.removesuffix(".parquet") for name, stamp in stamps(output).items() if before.get(name) != stamp}


def table(output, name, model=None):
    found = pd.read_parquet(output / f"{name}.parquet")
    return found if model is None else found[found["model"] == model].drop(columns="model").reset_index(drop=True)


def assert_equals_fit(output, model, keys, frame):
    expected = run(frame, **keys)
    # A model's group is numbered among the study's other models.
    ours = {name: table(output, name, model).drop(columns="group", errors="ignore") for name in COLUMNS}
    theirs = {name: getattr(expected, name).drop(columns=["model", "group"], errors="ignore") for name in COLUMNS}
    # Before version 3, pandas reads text from Parquet as objects.
    ours = {name: written.astype(theirs[name].select_dtypes("string").dtypes) for name, written in ours.items()}
    assert_same_tables(ours, theirs, rtol=1e-9)
