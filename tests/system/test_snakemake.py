"""The workflow under Snakemake's own features, and the rules that the quick tests do not reach."""

import zipfile

import pytest

from lvcm_steps.resources import SNAKEFILE
from tests.commands import assert_equals_fit, command, rewritten, stamps, table, write_study
from tests.samples import cohort

FRAME = cohort(0, n=60, waves=6)
MODEL = {"method": "gee", "response": "y", "varying": "1 + g", "size": 4, "bootstrap": 10}

IMPORTER = """
rule mine:
    input: "curves/report.html"
    output: touch("done")

module lvcm:
    snakefile: {snakefile!r}
    config: {config!r}
    prefix: "curves"

use rule * from lvcm as lvcm_*
"""


@pytest.mark.parametrize(
    "config",
    [{"study": "study.yaml"}, {"data": {"path": "my data.csv", "subject": "id", "time": "t"}, "models": {"m": MODEL}}],
)
def test_another_workflow_imports_this_one(tmp_path, config):
    write_study(tmp_path, FRAME, {"m": MODEL})
    (tmp_path / "Snakefile").write_text(IMPORTER.format(snakefile=str(SNAKEFILE), config=config))
    done = command("--cores", 2, module="snakemake", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert {path.name for path in tmp_path.iterdir()} == {
        *(".snakemake", "Snakefile", "curves", "done", "my data.csv", "study.yaml")
    }
    assert_equals_fit(tmp_path / "curves", "m", MODEL, FRAME)


def test_a_new_bandwidth_keeps_the_initial_fits_and_snakemake_makes_its_own_report(tmp_path):
    model, output = (
        {"method": "two_step", "response": "y", "varying": "1 + g", "bootstrap": 0},
        tmp_path / "results/study",
    )
    write_study(tmp_path, FRAME, {"m": model})
    assert command("run", "study.yaml", cwd=tmp_path).returncode == 0
    before, text = stamps(output), (tmp_path / "study.yaml").read_text()
    (tmp_path / "study.yaml").write_text(text + "    bandwidth: 2.5\n")
    assert command("run", "study.yaml", cwd=tmp_path).returncode == 0
    assert {"models/m/selection", "models/m/raw"} & rewritten(output, before) == {"models/m/selection"}
    assert_equals_fit(output, "m", model | {"bandwidth": 2.5}, FRAME)

    ours = (output / "report.html").read_bytes()
    for name in ((), ("all.zip",)):
        done = command(
            "-s", SNAKEFILE, "--configfile", "study.yaml", "--report", *name, module="snakemake", cwd=tmp_path
        )
        assert done.returncode == 0, done.stderr
    names = [name.rpartition("/")[2] for name in zipfile.ZipFile(next(tmp_path.rglob("all.zip"))).namelist()]
    assert {"m-curves.svg", "curves.csv", "report.html"} <= set(names)
    assert (output / "report.html").read_bytes() == ours
    assert "m-curves.svg" in (output / "snakemake_report.html").read_text()


def test_a_simulation_keeps_its_finished_replicates(tmp_path):
    output = tmp_path / "results/s"
    study = (
        "simulate: {design: self_selection, replicates: %d}\nmodels: {m: {method: wls, response: y, constant: after}}"
    )
    (tmp_path / "s.yaml").write_text(study % 250)
    assert command("run", "s.yaml", cwd=tmp_path).returncode == 0
    before = stamps(output)
    (tmp_path / "s.yaml").write_text(study % 260)
    done = command("run", "s.yaml", cwd=tmp_path)
    assert "m: intervals cover" in done.stdout
    assert {name for name in rewritten(output, before) if "/" in name} == {"models/m/n24/250-260"}
    bias = table(output, "simulation").query("measure == 'bias'").iloc[0]
    assert (bias["n"], bias["value"]) == (260, pytest.approx(0.9, abs=0.1))
