"""A forked job ends as a job of its own would."""

import os
import subprocess
import sys

import pytest

from lvcm_steps.forking import ADDRESS
from lvcm_steps.launch.forker import start_forker
from lvcm_steps.launch.plan import job


def read(folder, address, path):
    """The exit code, and whether the step ran in the command's own process."""
    settings = job(data={"path": path, "subject": "id"})
    arguments = ["-m", "lvcm_steps.steps", "read", settings, "--output", "data.parquet", "--log", "read.log"]
    with subprocess.Popen([sys.executable, *arguments], cwd=folder, env=os.environ | {ADDRESS: address}) as process:
        return process.wait(), f"process {process.pid}:" in (folder / "read.log").read_text()


@pytest.mark.parametrize("is_there", [True, False])
def test_a_job_is_forked_if_it_can_be_and_else_runs_by_itself(tmp_path, is_there):
    address = start_forker(("lvcm_steps.steps.read",)) if is_there else "lvcm-gone"
    (tmp_path / "good.csv").write_text("id,y\n1,2\n")
    (tmp_path / "bad.csv").write_text("who,y\n1,2\n")
    assert read(tmp_path, address, "good.csv") == (0, not is_there)
    assert (tmp_path / "data.parquet").exists()
    assert read(tmp_path, address, "bad.csv") == (2, not is_there)
    assert 'no column "id"' in (tmp_path / "read.fault").read_text()
