"""A step's command line, its log, and how it reports a fault in the input."""

import argparse
import base64
import fcntl
import json
import lzma
import os
import resource
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lvcm_steps.errors import LESS_MEMORY, StudyError, is_out_of_memory
from lvcm_steps.resources import JOBS_LOCK


@dataclass(frozen=True)
class Job:
    """Files are found by name, so a rule may list them in any order."""

    settings: dict[str, Any]
    inputs: list[Path]
    outputs: list[Path]
    threads: int = 1

    def input(self, name: str, folder: str | None = None) -> Path:
        return next(path for path in self.inputs if path.name == name and folder in (None, path.parent.name))

    def output(self, name: str) -> Path:
        return next(path for path in self.outputs if path.name == name)


def run_step(step: Callable[[Job], None], arguments: list[str]) -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("settings", type=_settings)
    parser.add_argument("--input", type=Path, nargs="*", default=[])
    parser.add_argument("--output", type=Path, nargs="+", required=True)
    parser.add_argument("--log", type=Path, required=True)
    parser.add_argument("--threads", type=int, default=1)
    options = parser.parse_args(arguments)
    started = time.perf_counter()
    with (
        _jobs_lock(),
        options.log.open("w", encoding="utf-8", buffering=1) as log,
        redirect_stdout(log),
        redirect_stderr(log),
    ):
        print(f"{step.__name__}, process {os.getpid()}: {json.dumps(options.settings)}")
        crash_note = options.log.with_suffix(".crash")
        # A process that the system kills can say nothing, so it says so beforehand.
        _leave_note(crash_note, f'The step "{step.__name__}" was killed, most likely for lack of memory. {LESS_MEMORY}')
        try:
            step(Job(options.settings, options.input, options.output, options.threads))
        except StudyError as error:
            crash_note.unlink(missing_ok=True)
            print(error)
            options.log.with_suffix(".fault").write_text(str(error), encoding="utf-8")
            sys.exit(2)
        except KeyboardInterrupt:
            crash_note.unlink(missing_ok=True)
            sys.exit(130)
        except Exception as error:
            _leave_note(crash_note, _reason(step.__name__, error))
            with suppress(OSError):
                traceback.print_exc()
            sys.exit(1)
        crash_note.unlink(missing_ok=True)
        print(
            f"Wrote {', '.join(map(str, options.output))} in {time.perf_counter() - started:.2f} s, "
            f"within {_peak_mb():,} MB."
        )


def _leave_note(path: Path, text: str) -> None:
    with suppress(OSError):  # A full disk has no room for the reason either.
        path.write_text(text, encoding="utf-8")


def _peak_mb() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // (2**20 if sys.platform == "darwin" else 2**10)


def _reason(step: str, error: Exception) -> str:
    if isinstance(error, OSError) and error.errno:
        return f'The step "{step}" could not write or read its files: {os.strerror(error.errno)}. Is the disk full?'
    if is_out_of_memory(error):
        return f'The step "{step}" ran out of memory. {LESS_MEMORY}'
    return f'The step "{step}" failed with {type(error).__name__}: {error}. That is a fault in lvcm; please report it.'


def _settings(text: str) -> Any:
    """JSON, which is compressed if it would be too long for a command line."""
    return json.loads(text if text.startswith("{") else lzma.decompress(base64.b64decode(text)))


@contextmanager
def _jobs_lock() -> Iterator[None]:
    """Held so that a new run waits for this job, should it outlive its own."""
    with ExitStack() as stack:
        with suppress(OSError):  # Only `lvcm run` makes the file, and some shared file systems have no locks.
            fcntl.flock(stack.enter_context(Path(JOBS_LOCK).open()), fcntl.LOCK_SH)
        yield
