"""From each system's export to a report, by `lvcm init` and at most two edited lines."""

import re

import pytest

from tests.commands import command, table
from tests.data import exports

CASES = {
    "redcap.csv": {},
    "qualtrics.csv": {"response": "Q1"},
    "cdisc.xpt": {"keep": 'PARAMCD == "ALT" and DTYPE == ""'},
    "diary.csv": {"response": "mood"},
}


@pytest.mark.parametrize("name", CASES)
def test_the_report_has_the_true_effect(tmp_path, name):
    system = name.partition(".")[0]
    getattr(exports, system)(tmp_path / name)
    assert ("is ready to run" in command("init", name, cwd=tmp_path).stdout) == (not CASES[name])
    study = tmp_path / f"{system}.yaml"
    for key, value in CASES[name].items():
        study.write_text(re.sub(rf'{key}: "\?\?\?".*', f"{key}: {value}", study.read_text()))
    done = command("run", study.name, cwd=tmp_path)
    assert done.returncode == 0, done.stderr

    output = tmp_path / "results" / system
    effect = table(output, "curves").query("term.str.contains('Active')")
    assert effect["time"].max() == pytest.approx(12, abs=0.5)
    assert (0.25 * effect["time"]).between(effect["band_lower"], effect["band_upper"]).all()
    assert effect["band_lower"].iloc[-1] > 1.5
    assert table(output, "comparison")["n_rows"].item() == (1_170 if system == "diary" else 240)
    assert "Active" in (output / "report.html").read_text(encoding="utf-8")
