"""Run a study through Snakemake, in its output folder."""

import ctypes
import json
import re
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import IO

from lvcm_steps.errors import StudyError, quoted
from lvcm_steps.launch import outcome
from lvcm_steps.launch.entry import LAUNCHED
from lvcm_steps.launch.locks import claimed, is_ours
from lvcm_steps.resources import PROFILES, SNAKEFILE
from lvcm_steps.study.study import Study, load_study

_SIGNAL_AT_PARENTS_DEATH = 1


@dataclass(frozen=True)
class Launch:
    folder: Path
    cores: str
    profile: str
    snakemake_arguments: Sequence[str]


def run_study(path: Path, launch: Launch) -> int:
    """The exit code: 0, or 1 if a model or a job failed. Raises StudyError for a fault in the input."""
    folder, profile = launch.folder, _profile(launch.profile)
    try:
        study = load_study(path)
    except StudyError:
        if is_ours(folder) and path.exists():
            with suppress(StudyError), claimed(folder):
                outcome.set_report_aside(folder)
        raise
    with claimed(folder) as lock:
        code, finished = _follow(
            _command(study, launch, profile), folder, lock, verbose=bool(launch.snakemake_arguments)
        )
    if faults := outcome.faults(folder):
        raise StudyError("\n".join(f"{study.name}: {fault}" for fault in faults))
    if code != 0:
        reasons = "".join(f" {reason}" for reason in outcome.crashes(folder))
        print(f"lvcm: the run stopped before it finished.{reasons} The logs are in {folder / 'logs'}.", file=sys.stderr)
        return 1
    if not finished:
        return 0
    print(outcome.closing_lines(folder))
    return int(outcome.any_model_failed(folder))


def _profile(name: str) -> Path:
    shipped = {path.name: path for path in sorted(PROFILES.iterdir())}
    if name == "slurm" and find_spec("snakemake_executor_plugin_slurm") is None:
        raise StudyError("--profile slurm needs Snakemake's SLURM plugin. Install lvcm with its extra, lvcm[slurm].")
    if name not in shipped and not (Path(name) / "config.yaml").is_file():
        raise StudyError(f'--profile: "{name}" is not one of {quoted(shipped)}, nor a folder with a config.yaml.')
    return shipped.get(name) or Path(name).absolute()


def _command(study: Study, launch: Launch, profile: Path) -> list[str]:
    records = launch.folder / ".snakemake"
    # Holding our own locks shows that Snakemake's, and any half-written file, were left by a killed run.
    shutil.rmtree(records / "locks", ignore_errors=True)
    outcome.clear_leftovers(launch.folder)
    records.mkdir(exist_ok=True)
    (records / "study.json").write_text(json.dumps({LAUNCHED: study.name, **study.resolved()}), encoding="utf-8")
    command = [
        sys.executable,
        "-P",
        "-m",
        "snakemake",
        "--snakefile",
        str(SNAKEFILE),
        "--directory",
        str(launch.folder),
    ]
    command += ["--configfile", str(records / "study.json"), "--workflow-profile", str(profile), "--rerun-incomplete"]
    # On a cluster the cores are those of the machine that submits.
    local = launch.profile == "default" or "executor:" not in (profile / "config.yaml").read_text(encoding="utf-8")
    cores = ["--cores", launch.cores] if local else ["--local-cores", launch.cores] * (launch.cores != "all")
    return [*command, *cores, *launch.snakemake_arguments]


def _follow(command: list[str], folder: Path, lock: IO[str], verbose: bool) -> tuple[int, bool]:
    """Run Snakemake and show its progress. Returns its exit code, and whether the results are now complete."""
    log = folder / "logs" / "snakemake.log"
    log.parent.mkdir(exist_ok=True)
    finished, percent = False, 0
    # Its output goes to a file, not a pipe, so that it can finish the running jobs if this process is killed.
    with log.open("wb") as output:
        process = subprocess.Popen(
            command, stdout=output, stderr=output, pass_fds=[lock.fileno()], preexec_fn=_stop_with_parent
        )
    try:
        for line in _lines(log, process):
            if done := re.match(r"(\d+) of (\d+) steps", line):
                percent = 100 * int(done[1]) // int(done[2])
            finished |= line.startswith("Nothing to be done") or percent == 100
            if verbose:
                print(line, end="", flush=True)
            elif started := re.match(r"Job \d+: (.+)", line):
                print(f"[{percent:3d}%] {started[1]}", flush=True)
            elif line.startswith("Nothing to be done"):
                print("The results are up to date.")
    except KeyboardInterrupt:
        # A terminal sends Ctrl-C to Snakemake too; anything else that interrupts us may not have.
        with suppress(subprocess.TimeoutExpired):
            process.wait(2)
        process.send_signal(signal.SIGINT)
        process.wait()
        raise
    if process.returncode != 0 and not (verbose or outcome.faults(folder) or outcome.crashes(folder)):
        print("\n".join(line[:200] for line in log.read_text(errors="replace").splitlines()[-25:]), file=sys.stderr)
    return process.returncode, finished and (folder / "report.html").exists()


def _lines(log: Path, process: subprocess.Popen[bytes]) -> Iterator[str]:
    with log.open("rb") as file:
        pending, running = b"", True
        while running:
            running = process.poll() is None
            *lines, pending = (pending + file.read()).split(b"\n")
            yield from (line.decode(errors="replace") + "\n" for line in lines)
            time.sleep(0.05 * running)


def _stop_with_parent() -> None:
    """On Linux, ask for SIGTERM when the launcher dies. Snakemake then starts no more jobs."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SIGNAL_AT_PARENTS_DEATH, signal.SIGTERM)
