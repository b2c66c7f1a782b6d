"""Fit one model to a DataFrame, in memory."""

import warnings
from typing import Any

import pandas as pd

from lvcm_steps.data.design.prepare import prepare
from lvcm_steps.data.table.read import dataset_from_frame
from lvcm_steps.methods.protocol import method_for
from lvcm_steps.stages.compare import compare
from lvcm_steps.stages.model import Failure, check, run_model
from lvcm_steps.stages.tables import Result
from lvcm_steps.study.data_keys import TableSettings
from lvcm_steps.study.validation import validate, validate_model

__all__ = ["Result", "fit"]


def fit(frame: pd.DataFrame, *, subject: str | None = None, time: str | None = None, **keys: Any) -> Result:
    """Fit the model that `keys` describe: the keys of one model in a study file.

    The keys of its `data` section that apply to a table, such as `cluster`, `reference` and `keep`, go beside them.
    The numbers equal the workflow's for the same seed, and the tables name the model after its method.
    Faults in the input raise StudyError. A fit that fails gives a Python warning, and a result whose
    `comparison.status` is "failed", whose estimates are empty and whose `warnings` say why.
    """
    keys = _plain({"subject": subject, "time": time, **keys})
    of_data = {key: keys.pop(key) for key in TableSettings.model_fields if key in keys}
    table = validate(TableSettings, {key: value for key, value in of_data.items() if value is not None})
    settings = validate_model(keys)
    method = method_for(settings, prepare(dataset_from_frame(frame, table), settings))
    check(method)
    run = run_model(method)
    if isinstance(run.inference, Failure):
        warnings.warn(f"The model failed. {run.inference.message}", stacklevel=2)
    return compare({settings.method: run})


def _plain(value: Any) -> Any:
    """NumPy and pandas values as the lists and numbers that a study file would hold."""
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    return value.tolist() if hasattr(value, "tolist") else value
