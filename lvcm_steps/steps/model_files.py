"""What one model's stages hand each other, as Parquet. A Failure is an empty table whose record says why."""

import json
from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from lvcm_steps.inference.bootstrap import Resamples
from lvcm_steps.inference.infer import Inference
from lvcm_steps.inference.overview import Overview
from lvcm_steps.methods.protocol import Fit, Method, Selection, Stored, method_for
from lvcm_steps.methods.results import Candidate, Initial, Summary
from lvcm_steps.stages.model import Estimate, Failure, Validation, restore
from lvcm_steps.steps.data_files import read_design
from lvcm_steps.steps.job import Job
from lvcm_steps.steps.storage import read_record, read_table, write_table
from lvcm_steps.study.validation import validate_model

T = TypeVar("T")
_INFERENCE_TABLES = ("curves", "coefficients", "tests")
_OVERVIEW_TABLES = ("visits", "means")
_VALIDATION_TABLES = ("diagnostics", "subject_effects", "at_visits")


def load_method(job: Job) -> Method:
    settings = validate_model(job.settings["model"])
    design, initial = read_design(job.input("design.parquet")), read_initial(job)
    return method_for(settings, design, initial if isinstance(initial, Initial) else None)


def load_fit(job: Job, method: Method) -> Fit | Failure:
    return restore(method, read_selection(job.input("selection.parquet")), read_stored(job.input("estimate.parquet")))


def write_initial(path: Path, value: Initial | Failure) -> None:
    if isinstance(value, Failure):
        return _write_failure(path, value)
    write_table(path, value.raw, _record(value, "raw"))


def read_initial(job: Job, folder: str | None = None) -> Initial | Failure | None:
    """None for a job whose model has no such stage."""
    paths = [path for path in job.inputs if path.name == "raw.parquet" and folder in (None, path.parent.name)]
    return _restore(Initial, paths[0], raw=read_table(paths[0])) if paths else None


def write_selection(path: Path, value: Selection | Failure) -> None:
    if isinstance(value, Failure):
        return _write_failure(path, value)
    rows = [asdict(candidate) | {"value": json.dumps(candidate.value)} for candidate in value.candidates]
    write_table(path, pd.DataFrame(rows), _record(value, "candidates", "finish"))


def read_selection(path: Path) -> Selection | Failure:
    table = read_table(path)
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    return _restore(
        Selection, path, candidates=tuple(Candidate(**row | {"value": json.loads(row["value"])}) for row in rows)
    )


def write_estimate(path: Path, value: Estimate | Failure) -> None:
    if isinstance(value, Failure):
        return _write_failure(path, value)
    stored = value.fit.stored()
    sizes = [array.size for array in stored.values()]
    values = np.concatenate([array.ravel() for array in stored.values()])
    record = {"shapes": {name: array.shape for name, array in stored.items()}, "summary": _record(value.summary)}
    write_table(path, pd.DataFrame({"array": np.repeat(list(stored), sizes), "value": values}), record)


def read_stored(path: Path) -> Stored | Failure:
    if failure := _failure(path):
        return failure
    table, shapes = read_table(path), read_record(path)["shapes"]
    return {name: table["value"][table["array"] == name].to_numpy().reshape(shape) for name, shape in shapes.items()}


def read_summary(path: Path) -> Summary | Failure:
    return _failure(path) or TypeAdapter(Summary).validate_python(read_record(path)["summary"])


def write_validation(folder: Path, value: Validation | Failure) -> None:
    _write_tables(folder, value, _VALIDATION_TABLES)


def read_validation(folder: Path) -> Validation | Failure:
    return _read_tables(folder, Validation, _VALIDATION_TABLES)


def write_resamples(path: Path, value: Resamples | Failure) -> None:
    if isinstance(value, Failure):
        return _write_failure(path, value)
    write_table(path, pd.DataFrame(value.coefficients).add_prefix("coefficient:").assign(status=value.status), {})


def read_resamples(path: Path) -> Resamples | Failure:
    table = read_table(path)
    return _failure(path) or Resamples(table.drop(columns="status").to_numpy(), tuple(table["status"]))


def write_inference(folder: Path, value: Inference | Failure) -> None:
    _write_tables(folder, value, _INFERENCE_TABLES)


def read_inference(folder: Path) -> Inference | Failure:
    return _read_tables(folder, Inference, _INFERENCE_TABLES)


def write_overview(folder: Path, value: Overview | Failure) -> None:
    _write_tables(folder, value, _OVERVIEW_TABLES)


def read_overview(folder: Path) -> Overview | Failure:
    return _read_tables(folder, Overview, _OVERVIEW_TABLES)


def _write_tables(folder: Path, value: object, names: tuple[str, ...]) -> None:
    for name in names:
        if isinstance(value, Failure):
            _write_failure(folder / f"{name}.parquet", value)
        else:
            write_table(folder / f"{name}.parquet", pd.DataFrame(getattr(value, name)), _record(value, *names))


def _read_tables(folder: Path, kind: type[T], names: tuple[str, ...]) -> T | Failure:
    tables = {name: read_table(folder / f"{name}.parquet") for name in names}
    return _restore(kind, folder / f"{names[0]}.parquet", **tables)


def _write_failure(path: Path, failure: Failure) -> None:
    print(f"The model failed. {failure.message}")
    write_table(path, pd.DataFrame(), {"failure": asdict(failure)})


def _failure(path: Path) -> Failure | None:
    record = read_record(path)
    return Failure(**record["failure"]) if "failure" in record else None


def _record(value: Any, *in_table: str) -> dict[str, Any]:
    """The fields of a dataclass that its table does not hold, ready for JSON."""
    record = {field.name: getattr(value, field.name) for field in fields(value) if field.name not in in_table}
    return json.loads(json.dumps(record, default=lambda inner: asdict(inner) if is_dataclass(inner) else inner.item()))  # type: ignore[arg-type]


def _restore(kind: type[T], path: Path, **from_table: Any) -> T | Failure:
    if failure := _failure(path):
        return failure
    types = get_type_hints(kind)
    rest = {name: TypeAdapter(types[name]).validate_python(value) for name, value in read_record(path).items()}
    return kind(**from_table, **rest)
