"""Varying-coefficient models for repeated measurements. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lvcm_steps.errors import StudyError, StudyWarning

if TYPE_CHECKING:
    from lvcm_steps.api import Result, fit, load

__all__ = ["Result", "StudyError", "StudyWarning", "fit", "load"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command and the Snakefile start without pandas and SciPy.
    if name in __all__:
        return getattr(import_module("lvcm_steps.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
