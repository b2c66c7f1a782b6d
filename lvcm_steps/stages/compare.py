"""The compare stage: every model's results as one set of tables."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from lvcm_steps.errors import Notice
from lvcm_steps.methods.protocol import Estimate, Initial, Parameter, Qic, Selection
from lvcm_steps.stages.model import Failure, ModelRun, Validation
from lvcm_steps.stages.tables import COLUMNS, Result, conform


def compare(runs: Mapping[str, ModelRun]) -> Result:
    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in COLUMNS}
    for model, run in runs.items():
        for name, table in _model_tables(run).items():
            parts[name].append(table.assign(model=model))
    parts["comparison"].append(_comparison(runs))
    return Result(**{name: conform(parts[name], columns) for name, columns in COLUMNS.items()})


def _model_tables(run: ModelRun) -> dict[str, pd.DataFrame]:
    tables = {"warnings": pd.DataFrame(map(asdict, _notices(run)))}
    if isinstance(run.selection, Selection):
        tables["selection"] = pd.DataFrame(
            asdict(found) | {"candidate": found.value if isinstance(found.value, str) else _json(found.value)}
            for found in run.selection.candidates
        )
    if isinstance(run.estimate, Estimate) and not isinstance(run.inference, Failure):
        centres = [
            Parameter(f"center[{rule.column}]", rule.mean)
            if rule.bandwidth is None
            else Parameter(f"center_bandwidth[{rule.column}]", rule.bandwidth)
            for rule in run.facts.centring
        ]
        settled = [Parameter(name, value) for name, value in run.facts.settled.items()]
        tables["parameters"] = pd.DataFrame(map(asdict, [*run.estimate.parameters, *centres, *settled]))
        tables |= {name: getattr(run.inference, name) for name in ("curves", "coefficients", "tests")}
        if isinstance(run.initial, Initial):
            tables["raw"] = run.initial.raw
        if isinstance(run.validation, Validation):
            tables |= {"diagnostics": run.validation.diagnostics, "subject_effects": run.validation.subject_effects}
    return tables


def _json(values: dict[str, float]) -> str:
    whole = {name: int(value) if value == int(value) else value for name, value in values.items()}
    return json.dumps(whole, ensure_ascii=False)


def _notices(run: ModelRun) -> list[Notice]:
    if isinstance(run.inference, Failure):
        return [Notice(run.inference.code, run.inference.message), *run.facts.notices]
    stages = (run.facts, run.initial, run.selection, run.estimate, run.inference)
    notices = [notice for stage in stages if stage and not isinstance(stage, Failure) for notice in stage.notices]
    if isinstance(run.validation, Failure) or (run.validation.cv is None and run.validation.folds):
        message = "Some subjects cannot be predicted from the others, so the model has no cross-validation score."
        notices.append(Notice("no_cv", f"{message} Merge rare levels, or smooth more."))
    return notices


def _comparison(runs: Mapping[str, ModelRun]) -> pd.DataFrame:
    samples = list(dict.fromkeys(run.facts.sample for run in runs.values()))
    rows = []
    for model, run in runs.items():
        row: dict[str, Any] = {
            "model": model,
            "status": "failed" if isinstance(run.inference, Failure) else "ok",
            "n_subjects": run.facts.n_subjects,
            "n_rows": run.facts.n_rows,
            "group": samples.index(run.facts.sample) + 1,
            "verdict": "failed",
            "method": run.method,
            "response": run.facts.response,
        }
        if isinstance(run.estimate, Estimate) and not isinstance(run.inference, Failure):
            row |= asdict(run.estimate.criteria) | _qic_on_common_scale(run, runs)
            row |= {"description": run.estimate.description, "inference": run.inference.description}
            row["verdict"] = "boundary" if run.estimate.on_boundary else "converged"
            if isinstance(run.validation, Validation) and run.validation.cv is not None:
                row |= {"cv": run.validation.cv, "cv_folds": run.validation.folds}
        rows.append(row)
    table = conform([pd.DataFrame(rows)], COLUMNS["comparison"])
    table["cv_rank"] = table.groupby(["group", "cv_folds"])["cv"].rank(method="min")
    return table


def _qic(run: ModelRun) -> Qic | None:
    usable = isinstance(run.estimate, Estimate) and not isinstance(run.inference, Failure)
    return run.estimate.criteria.qic if usable and isinstance(run.estimate, Estimate) else None


def _qic_on_common_scale(run: ModelRun, runs: Mapping[str, ModelRun]) -> dict[str, float | None]:
    """With each model's own scale, a Gaussian QIC would hardly depend on the fit at all."""
    own = _qic(run)
    if own is None:
        return {"qic": None}
    peers = [_qic(other) for other in runs.values() if other.facts.sample == run.facts.sample]
    largest = max((qic for qic in peers if qic and qic.basis == own.basis), key=lambda qic: (qic.columns, -qic.scale))
    return {"qic": own.unscaled / largest.scale, "qic_scale": largest.scale}
