"""Snakemake takes braces in a folder's name, as in "trial {2024}", for wildcards. These steer round that."""

import os
from collections.abc import Callable
from pathlib import Path

from lvcm_steps.resources import ROOT


def allow_in_working_folder() -> None:
    """It looks for its lock files by a pattern that begins with the whole path. The relative one has no braces."""
    if "{" in str(Path.cwd()):
        from snakemake.persistence import file  # Only the Snakefile calls this, and there Snakemake is loaded.

        list_files = file.listfiles
        file.listfiles = lambda pattern: list_files(os.path.relpath(pattern))


def conda_environment(path: str) -> str | Callable[[object], None]:
    """None if lvcm itself lies in such a folder. The steps run in lvcm's own interpreter in any case."""
    return (lambda wildcards: None) if "{" in str(ROOT) else path
