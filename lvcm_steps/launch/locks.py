"""Locks on an output folder. The system drops them however a process ends."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from lvcm_steps.errors import StudyError
from lvcm_steps.resources import JOBS_LOCK

LAUNCHER_LOCK = ".lvcm.lock"
_OUR_MARKS = (LAUNCHER_LOCK, "provenance.json", "logs/records.log")


def is_ours(folder: Path) -> bool:
    return any((folder / mark).exists() for mark in _OUR_MARKS)


@contextmanager
def claimed(folder: Path) -> Iterator[IO[str]]:
    """Make the output folder, and keep every other run out of it.

    Yields the lock that Snakemake and each job share. They may outlive a killed launcher, and are then waited for.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # A run replaces files such as data.parquet and figures/, which here could be the user's own.
        if any(not path.name.startswith(".") for path in folder.iterdir()) and not is_ours(folder):
            raise StudyError(f"{folder} holds files that lvcm did not write. Give --out a new or empty folder.")
        launcher = (folder / LAUNCHER_LOCK).open("a+")
        jobs = (folder / JOBS_LOCK).open("a+")
    except OSError as error:
        raise StudyError(f"the output folder {folder} cannot be used: {error.strerror}.") from None
    with launcher, jobs:
        if not _take(launcher):
            raise StudyError(f"another run is using {folder}. Wait for it, or choose another --out.")
        if not _take(jobs):
            print("Waiting for the jobs of an earlier run to end.", flush=True)
            fcntl.flock(jobs, fcntl.LOCK_EX)
        fcntl.flock(jobs, fcntl.LOCK_SH)
        yield jobs


def _take(lock: IO[str]) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
