import numpy as np
import pandas as pd
import pytest

from lvcm_steps.cli import main
from lvcm_steps.starting import examples
from lvcm_steps.study.study import load_study
from tests.samples import cohort

FRAME = cohort(0, waves=6)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "names",
    [
        ("id", "time", "y", "group"),
        ("Patient ID", "Week", "Pain score", "Study arm"),
        ("paciente", "mes", "presión", "sexo"),
    ],
)
def test_a_starter_names_the_right_columns_and_is_ready_to_run(tmp_path, capsys, names):
    FRAME[["id", "t", "y", "arm"]].set_axis(names, axis=1).to_excel("my data.xlsx", index=False)
    assert main(["init", "my data.xlsx"]) == 0
    assert "The study is ready to run." in capsys.readouterr().out
    study = load_study(tmp_path / "my data.yaml")
    assert (study.source.subject, study.source.time, study.models["main"].response) == names[:3]
    assert names[3] in study.models["main"].varying


def test_a_starter_for_dates_and_a_yes_or_no_response(tmp_path, capsys):
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(30 * FRAME["t"] + FRAME["id"], "D")
    pd.DataFrame({"record_id": FRAME["id"], "visit_date": dates, "ill": np.where(FRAME["event"], "yes", "no")}).to_csv(
        "d.csv", index=False
    )
    assert main(["init", "d.csv"]) == 0
    assert '"yes" is the event' in capsys.readouterr().out
    study = load_study(tmp_path / "d.yaml")
    assert (study.source.dates.unit, study.models["main"].family) == ("days", "binomial")


@pytest.mark.parametrize(
    "name", ["actg315", "bmacs", "nghs", "milk", "ohio", "epilepsy", "amenorrhea", "enrichd", "guide"]
)
def test_starters_for_public_data_are_ready_to_run(reference_data, capsys, name):
    assert main(["init", str(reference_data / f"{name}.csv")]) == 0
    assert "The study is ready to run." in capsys.readouterr().out


def test_nothing_is_overwritten_and_a_wide_file_is_recognised(tmp_path, capsys):
    (tmp_path / "d.csv").write_text("id,y1,y2\n1,2,3\n2,2,5\n3,4,5\n")
    assert main(["init", "d.csv"]) == 2
    assert '"data.wide"' in capsys.readouterr().err
    (tmp_path / "macs.yaml").write_text("mine")
    assert main(["init", "--example", "macs"]) == 2
    assert "macs.yaml exists" in capsys.readouterr().err
    assert (tmp_path / "macs.yaml").read_text() == "mine"
    assert main(["init", "--example", "mac"]) == 2
    assert 'Did you mean "macs"?' in capsys.readouterr().err


@pytest.mark.parametrize("name", examples())
def test_every_example_is_copied_with_its_data_and_passes_the_check(tmp_path, capsys, request, name):
    assert main(["init", "--example", name]) == 0
    if "where to get it" in capsys.readouterr().out:
        for path in (request.getfixturevalue("reference_data") / "original").iterdir():
            (tmp_path / path.name).symlink_to(path)
    assert main(["check", f"{name}.yaml"]) == 0, capsys.readouterr().err
