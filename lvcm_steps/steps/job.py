"""A step's command line, its log, and how it reports a fault in the input."""

import argparse
import json
import os
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lvcm_steps.errors import StudyError


@dataclass(frozen=True)
class Job:
    """Files are found by name, so a rule may list them in any order."""

    settings: dict[str, Any]
    inputs: list[Path]
    outputs: list[Path]

    def input(self, name: str, folder: str | None = None) -> Path:
        return next(path for path in self.inputs if path.name == name and folder in (None, path.parent.name))

    def output(self, name: str) -> Path:
        return next(path for path in self.outputs if path.name == name)


def run_step(step: Callable[[Job], None]) -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("settings", type=json.loads)
    parser.add_argument("--input", type=Path, nargs="*", default=[])
    parser.add_argument("--output", type=Path, nargs="+", required=True)
    parser.add_argument("--log", type=Path, required=True)
    options = parser.parse_args()
    started = time.perf_counter()
    with options.log.open("w", encoding="utf-8", buffering=1) as log, redirect_stdout(log), redirect_stderr(log):
        print(f"{step.__name__}, process {os.getpid()}: {json.dumps(options.settings)}")
        try:
            step(Job(options.settings, options.input, options.output))
        except StudyError as error:
            print(error)
            options.log.with_suffix(".fault").write_text(str(error), encoding="utf-8")
            sys.exit(2)
        except Exception:
            traceback.print_exc()
            sys.exit(1)
        print(f"Wrote {', '.join(map(str, options.output))} in {time.perf_counter() - started:.2f} s.")
