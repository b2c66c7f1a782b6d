"""Do what the README and the tutorial say, block by block."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.samples import ROOT, cohort


@pytest.mark.parametrize(("page", "report"), [("README.md", "study"), ("docs/tutorial.md", "first")])
def test_the_commands_and_study_files_work(tmp_path, page, report):
    cohort(0, waves=6).rename(columns={"t": "week", "y": "score", "z": "age"}).to_csv(
        tmp_path / "visits.csv", index=False
    )
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL):
        if kind == "yaml":
            (tmp_path / block.split()[1]).write_text(block, encoding="utf-8")
        elif block.startswith("make"):
            # CI runs these itself, before this test.
            assert set(re.findall(r"^make \w+", block, re.MULTILINE)) <= set(
                (ROOT / ".ci/run").read_text().splitlines()
            )
        else:
            program = {"sh": ["sh", "-e"], "python": [sys.executable]}[kind]
            done = subprocess.run(
                [*program, "-c", block], cwd=tmp_path, env=environment, capture_output=True, text=True
            )
            assert done.returncode == 0, block + done.stderr
    assert (tmp_path / "results" / report / "report.html").exists()


def test_the_starter_study_runs_as_it_is(tmp_path):
    lvcm = [sys.executable, "-m", "lvcm_steps"]
    subprocess.run([*lvcm, "init", ROOT / "data/macs_cd4.csv"], cwd=tmp_path, check=True)
    assert "main: cd4, 283 subjects" in subprocess.check_output(
        [*lvcm, "run", "macs_cd4.yaml"], cwd=tmp_path, text=True
    )
