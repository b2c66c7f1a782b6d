"""Run a study through Snakemake, in its output folder."""

import fcntl
import json
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from lvcm_steps.errors import StudyError
from lvcm_steps.launch import outcome
from lvcm_steps.launch.entry import LAUNCHED
from lvcm_steps.resources import PROFILE, SNAKEFILE
from lvcm_steps.study.study import Study

_LOCK = ".lvcm.lock"
_OUR_MARKS = (_LOCK, ".snakemake", "provenance.json")


def run_study(study: Study, folder: Path, cores: str, snakemake_arguments: Sequence[str]) -> int:
    """The exit code: 0, or 1 if a model or a job failed. Raises StudyError for a fault in the input."""
    folder = folder.absolute()
    with _claimed(folder) as lock:
        records = folder / ".snakemake"
        # Holding our own lock shows that any lock of Snakemake's was left by a killed run.
        shutil.rmtree(records / "locks", ignore_errors=True)
        records.mkdir(exist_ok=True)
        outcome.clear_faults(folder)
        launch_file = records / "study.json"
        launch_file.write_text(json.dumps({LAUNCHED: study.name, **study.resolved()}), encoding="utf-8")
        command = [sys.executable, "-P", "-m", "snakemake", "--snakefile", str(SNAKEFILE), "--directory", str(folder)]
        command += ["--configfile", str(launch_file), "--workflow-profile", str(PROFILE), "--cores", cores]
        command += snakemake_arguments
        code, finished = _follow(command, folder, lock, verbose=bool(snakemake_arguments))
    if faults := outcome.faults(folder):
        raise StudyError("\n".join(f"{study.name}: {fault}" for fault in faults))
    if code != 0:
        print(f"lvcm: the run stopped before it finished. The logs are in {folder / 'logs'}.", file=sys.stderr)
        return 1
    if not finished:
        return 0
    print(outcome.closing_lines(folder))
    return int(outcome.any_model_failed(folder))


@contextmanager
def _claimed(folder: Path) -> Iterator[IO[str]]:
    """Make the output folder and hold a lock on it, which the system drops however the run ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        names = [path.name for path in folder.iterdir()]
        # A run replaces files such as data.parquet and figures/, which here could be the user's own.
        if any(not name.startswith(".") for name in names) and not any(name in _OUR_MARKS for name in names):
            raise StudyError(f"{folder} holds files that lvcm did not write. Give --out a new or empty folder.")
        lock = (folder / _LOCK).open("w")
    except OSError as error:
        raise StudyError(f"the output folder {folder} cannot be used: {error.strerror}.") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StudyError(f"another run is using {folder}. Wait for it, or choose another --out.") from None
        yield lock


def _follow(command: list[str], folder: Path, lock: IO[str], verbose: bool) -> tuple[int, bool]:
    """Run Snakemake and show its progress. Returns its exit code, and whether the results are now complete."""
    (folder / "logs").mkdir(exist_ok=True)
    finished, percent, lines = False, 0, []
    with (
        (folder / "logs" / "snakemake.log").open("w", encoding="utf-8", buffering=1) as log,
        subprocess.Popen(
            command,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            pass_fds=[lock.fileno()],
        ) as process,
    ):
        for line in process.stdout or ():
            log.write(line)
            lines.append(line)
            if done := re.match(r"(\d+) of (\d+) steps", line):
                percent = 100 * int(done[1]) // int(done[2])
            finished |= line.startswith("Nothing to be done") or percent == 100
            if verbose:
                print(line, end="", flush=True)
            elif started := re.match(r"Job \d+: (.+)", line):
                print(f"[{percent:3d}%] {started[1]}", flush=True)
            elif line.startswith("Nothing to be done"):
                print("The results are up to date.")
    if process.returncode != 0 and not verbose and not outcome.faults(folder):
        print("".join(line[:200].rstrip() + "\n" for line in lines[-25:]), file=sys.stderr)
    return process.returncode, finished and (folder / "report.html").exists()
