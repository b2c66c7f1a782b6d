"""What was released keeps working.

Each folder here holds a study, and under `stored/` what a release wrote for it from data/macs_cd4.csv.
Those files are never edited.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from lvcm_steps.stages.tables import COLUMNS, conform
from lvcm_steps.steps.storage import FORMAT
from lvcm_steps.study.study import parse_study
from tests.commands import command
from tests.comparing import assert_frame_equal
from tests.samples import ROOT

RELEASES = sorted(Path(__file__).parent.glob("format-*"))
WORDING = ["description", "inference", "message", "note", "title", "caption"]


def stored_tables(release):
    return {path.stem: pd.read_parquet(path) for path in sorted(release.glob("stored/*.parquet"))}


def test_every_format_has_a_sample():
    assert [release.name for release in RELEASES] == [f"format-{number + 1}" for number in range(FORMAT)]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_stored_results_open_whole(release):
    tables = stored_tables(release)
    assert len(tables) == 10
    for name, stored in tables.items():
        assert int(pq.read_schema(release / f"stored/{name}.parquet").metadata[b"lvcm_format"]) == FORMAT
        today = conform([stored], COLUMNS[name])[stored.columns]
        assert len(today) == len(stored)
        if len(stored):
            assert_frame_equal(today, stored.astype(today.dtypes))
    provenance = json.loads((release / "stored/provenance.json").read_text())
    assert list(parse_study(provenance["study"], "study", ROOT / "data").models) == list(provenance["status"])


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_released_study_runs_in_its_old_folder_and_keeps_its_numbers(release, tmp_path):
    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    shutil.copy(ROOT / "data/macs_cd4.csv", tmp_path)
    done = command("run", "study.yaml", "--out", "stored", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "up to date" not in done.stdout
    today = stored_tables(tmp_path)
    for name, stored in stored_tables(release).items():
        if name == "warnings" or stored.empty:
            continue
        stored = stored.drop(columns=WORDING, errors="ignore")
        # A table may gain rows and columns. Rows are paired by their text, and then by their order.
        text = list(stored.select_dtypes(exclude=["number", "bool"]).columns)
        old, new = (
            version.assign(place=version.groupby(text, dropna=False).cumcount()) for version in (stored, today[name])
        )
        paired = old[[*text, "place"]].merge(new, how="left")[stored.columns]
        assert_frame_equal(paired, stored, check_dtype=False, rtol=1e-5, atol=1e-8, obj=name)
