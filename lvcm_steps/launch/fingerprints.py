"""Hashes of what a result depends on, beyond what Snakemake can see."""

import hashlib
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

from lvcm_steps.resources import PACKAGE, TEMPLATES

_PACKAGES = (
    "lvcm",
    "snakemake",
    "numpy",
    "scipy",
    "pandas",
    "pyarrow",
    "formulaic",
    "pydantic",
    "matplotlib",
    "jinja2",
    "python-calamine",
    "pyreadstat",
    "rdata",
)


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


@cache
def code_hash(with_report: bool) -> str:
    """A change to the report's code or templates repeats the report alone."""
    files = [path for path in sorted(PACKAGE.rglob("*.py")) if with_report or path.parent != PACKAGE / "report"]
    digest = hashlib.sha256(repr(versions()).encode())
    for path in files + (sorted(TEMPLATES.iterdir()) if with_report else []):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
