"""What each rule is given: its files, and one JSON text with only the settings that its stage uses.

Snakemake repeats a job when that text changes, so the text also carries a hash of the code.
"""

import base64
import hashlib
import itertools
import json
import lzma
import re
import sys
from collections.abc import Iterable, Mapping
from typing import Any

from lvcm_steps.launch.fingerprints import code_hash, versions
from lvcm_steps.study.model import ModelSettings
from lvcm_steps.study.study import Study

Wildcards = Mapping[str, str]
_LONGEST_PLAIN_JOB = 50_000


class Plan:
    """The methods that take `wildcards` are handed to Snakemake as input and param functions."""

    records = ".snakemake/lvcm_records"

    def __init__(self, study: Study) -> None:
        self.study = study
        self.names = folder_names(study.models)
        self.folders = list(self.names)

    @staticmethod
    def command(step: str) -> list[str]:
        return [sys.executable, "-P", "-m", "lvcm_steps.steps", step]

    def model(self, wildcards: Wildcards) -> ModelSettings:
        return self.study.models[self.names[wildcards["model"]]]

    def report_job(self, wildcards: Wildcards) -> str:
        return job(folders=self.names, code=code_hash(with_report=True))

    def tables_job(self, data_hash: str | None) -> str:
        provenance = {
            "study_file": self.study.name,
            "study": self.study.resolved(),
            "data_sha256": data_hash,
            "seed": self.study.seed,
            "versions": versions(),
            "code_sha256": code_hash(with_report=False),
        }
        return job(folders=self.names, provenance=provenance)


def job(**settings: Any) -> str:
    # Settings come in their class's order, whatever the file's. Sorting deeper would lose the orders that
    # matter: those of the models, the derived columns and the contrasts.
    text = json.dumps(dict(sorted(({"code": code_hash(with_report=False)} | settings).items())))
    return text if len(text) < _LONGEST_PLAIN_JOB else base64.b64encode(lzma.compress(text.encode())).decode()


def folder_names(names: Iterable[str]) -> dict[str, str]:
    """Each model's name by its folder: the name itself where that is safe on any file system."""
    names = list(names)
    folders = {}
    for name in names:
        safe = re.sub(r"[^\w-]", "_", name, flags=re.ASCII).lstrip("-")[:60]
        if safe != name or [other.casefold() for other in names].count(name.casefold()) > 1:
            safe += "_" + hashlib.sha256(name.encode()).hexdigest()[:8]
        folders[safe] = name
    return folders


def chunk_files(total: int, size: int) -> list[str]:
    """'<start>-<stop>.parquet' for each part of range(total)."""
    return [f"{start}-{stop}.parquet" for start, stop in itertools.pairwise([*range(0, total, size), total])]


def chunk_range(wildcards: Wildcards) -> dict[str, int]:
    return {"start": int(wildcards["start"]), "stop": int(wildcards["stop"])}
