"""Needs a running SLURM; `make test-cluster` starts one."""

import subprocess

from lvcm_steps.stages.tables import COLUMNS
from tests.commands import command, table, write_study
from tests.comparing import assert_frame_equal
from tests.samples import cohort

WITHOUT_ACCOUNTING = ("--slurm-status-command", "squeue", "--slurm-no-account")
IMPATIENT = ("--slurm-init-seconds-before-status-checks", 2, "--seconds-between-status-checks", 2, "--retries", 0)


def test_a_cluster_gives_the_tables_of_a_local_run(tmp_path):
    write_study(
        tmp_path, cohort(0), {"m": {"method": "gee", "response": "y", "varying": "1 + g"}}, bootstrap=60, chunks=3
    )
    done = command(
        "run", "study.yaml", "--out", "there", "--profile", "slurm", "--", *WITHOUT_ACCOUNTING, *IMPATIENT, cwd=tmp_path
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert command("run", "study.yaml", "--out", "here", cwd=tmp_path).returncode == 0
    for name in COLUMNS:
        assert_frame_equal(table(tmp_path / "there", name), table(tmp_path / "here", name), check_exact=True)
    jobs = subprocess.check_output(["squeue", "--noheader", "--states=all", "--format=%k %T %C %m %l"], text=True)
    resampling = [line.split()[1:] for line in jobs.splitlines() if line.startswith("rule_bootstrap")]
    assert resampling == [["COMPLETED", "1", "1001M", "11:00"]] * 3
    assert "rule_gather" not in jobs
