"""The Snakemake profile that `--profile` names."""

import re
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml

from lvcm_steps.errors import StudyError, quoted, refused_as
from lvcm_steps.resources import PROFILES

_FILE_NAME = re.compile(r"(?:profile|config)(?:\.v(\d+)\+)?\.yaml")
_LOCAL_EXECUTORS = (None, "local", "dryrun", "touch")


@dataclass(frozen=True)
class Profile:
    file: Path
    keys: dict[str, Any]

    def arguments(self, cores: str) -> list[str]:
        """On a cluster the cores are those of the machine that submits."""
        is_local = self.keys.get("executor") in _LOCAL_EXECUTORS
        arguments = ["--workflow-profile", str(self.file)]
        if cores != "all" or (is_local and "cores" not in self.keys):
            arguments += ["--cores" if is_local else "--local-cores", cores]
        return arguments


def find_profile(name: str) -> Profile:
    shipped = {path.name: path for path in sorted(PROFILES.iterdir())}
    if name == "slurm" and find_spec("snakemake_executor_plugin_slurm") is None:
        raise StudyError("--profile slurm needs Snakemake's SLURM plugin. Install lvcm with its extra, lvcm[slurm].")
    path = shipped.get(name) or Path(name).absolute()
    file = _file_in(path) if path.is_dir() else path
    if file is None or not file.is_file():
        raise StudyError(
            f'--profile: "{name}" is not one of {quoted(shipped)}, nor a YAML file, nor a folder with a profile.yaml '
            "or a config.yaml."
        )
    with refused_as(f"--profile: {file} is not valid YAML: {{}}", (yaml.YAMLError,)):
        keys = yaml.safe_load(file.read_bytes())
    if not isinstance(keys, dict):
        raise StudyError(f'--profile: {file} should hold Snakemake\'s options, such as "executor: slurm".')
    return Profile(file, keys)


def _file_in(folder: Path) -> Path | None:
    """As Snakemake chooses: the one for the latest major version that is not past its own."""
    installed = int(version("snakemake").partition(".")[0])
    needs = {
        path: int(found[1] or 0) for path in sorted(folder.iterdir()) if (found := _FILE_NAME.fullmatch(path.name))
    }
    return max((path for path in needs if needs[path] <= installed), key=needs.__getitem__, default=None)
