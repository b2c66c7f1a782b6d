"""The `lvcm` command."""

import argparse
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from lvcm_steps.errors import StudyError, located
from lvcm_steps.launch.entry import default_folder
from lvcm_steps.launch.runner import run_study
from lvcm_steps.study.study import load_study


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    split = arguments.index("--") if "--" in arguments else len(arguments)
    options = _parser().parse_args(arguments[:split])
    try:
        study = load_study(options.study)
        if options.command == "check":
            # Imported here so that `run` starts without the numerical libraries.
            from lvcm_steps.report.preflight import preflight

            with located(study.name):
                print(preflight(study))
            return 0
        return run_study(study, options.out or default_folder(options.study), options.cores, arguments[split + 1 :])
    except StudyError as error:
        print(f"lvcm: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\nlvcm: stopped. The same command carries on from here.", file=sys.stderr)
        return 130


def _cores(text: str) -> str:
    if text != "all" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError('expected a positive number or "all"')
    return text


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lvcm", description="How an effect changes over time in repeated measurements."
    )
    parser.add_argument("--version", action="version", version=f"lvcm {version('lvcm')}")
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="run a study", epilog="Arguments after -- go to Snakemake.")
    run.add_argument("study", type=Path, help="the study file")
    run.add_argument("--out", type=Path, metavar="DIR", help="the output folder (default: results/<the file's stem>)")
    run.add_argument("--cores", type=_cores, default="all", metavar="N", help="how many cores to use (default: all)")
    check = commands.add_parser("check", help="read a study and its data, and fit nothing")
    check.add_argument("study", type=Path, help="the study file")
    return parser
