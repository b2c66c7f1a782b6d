"""The compare stage: every model's results as one set of tables."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from lvcm_steps.errors import Notice
from lvcm_steps.methods.protocol import Selection
from lvcm_steps.methods.results import Initial, Parameter, Qic, Summary
from lvcm_steps.stages.model import Failure, ModelRun, Validation
from lvcm_steps.stages.tables import COLUMNS, Result, conform


def compare(runs: Mapping[str, ModelRun]) -> Result:
    def table(name: str) -> pd.DataFrame:
        if name == "comparison":
            return _comparison(runs)
        return conform([_rows(run, name).assign(model=model) for model, run in runs.items()], COLUMNS[name])

    return Result(table)


def _rows(run: ModelRun, table: str) -> pd.DataFrame:
    """A model that failed keeps its warnings and its selection, and shows nothing else."""
    if table == "warnings":
        return pd.DataFrame(map(asdict, _notices(run)))
    if table == "selection":
        return pd.DataFrame(
            asdict(found) | {"candidate": found.value if isinstance(found.value, str) else _json(found.value)}
            for found in (run.selection.candidates if isinstance(run.selection, Selection) else ())
        )
    if isinstance(run.summary, Failure) or isinstance(run.inference, Failure):
        return pd.DataFrame()
    if table == "parameters":
        centres = [
            Parameter(f"center[{rule.column}]", rule.mean)
            if rule.bandwidth is None
            else Parameter(f"center_bandwidth[{rule.column}]", rule.bandwidth)
            for rule in run.facts.centring
        ]
        return pd.DataFrame(map(asdict, [*run.summary.parameters, *centres, *Parameter.listed(run.facts.settled)]))
    if table in ("curves", "coefficients", "tests"):
        return getattr(run.inference, table)
    source = run.initial if table == "raw" else run.validation()
    return getattr(source, table) if isinstance(source, Initial | Validation) else pd.DataFrame()


def _json(values: dict[str, float]) -> str:
    whole = {name: int(value) if value == int(value) else value for name, value in values.items()}
    return json.dumps(whole, ensure_ascii=False)


def _notices(run: ModelRun) -> list[Notice]:
    if isinstance(run.inference, Failure):
        return [Notice(run.inference.code, run.inference.message), *run.facts.notices]
    stages = (run.facts, run.initial, run.selection, run.summary, run.inference)
    notices = [notice for stage in stages if stage and not isinstance(stage, Failure) for notice in stage.notices]
    if isinstance(found := run.validation(), Failure):
        notices.append(Notice("no_cv", f"The model has no cross-validation score and no diagnostics. {found.message}"))
        return notices
    notices += found.notices
    if found.cv is None and found.folds:
        message = f"Some {run.facts.origin.unit}s cannot be predicted from the others"
        notices.append(
            Notice(
                "no_cv", f"{message}, so the model has no cross-validation score. Merge rare levels, or smooth more."
            )
        )
    return notices


def _comparison(runs: Mapping[str, ModelRun]) -> pd.DataFrame:
    samples = list(dict.fromkeys(run.facts.sample for run in runs.values()))
    rows = []
    for model, run in runs.items():
        row: dict[str, Any] = {
            "model": model,
            "status": "failed" if isinstance(run.inference, Failure) else "ok",
            "n_subjects": run.facts.n_subjects,
            "n_clusters": run.facts.n_clusters,
            "n_rows": run.facts.n_rows,
            "group": samples.index(run.facts.sample) + 1,
            "verdict": "failed",
            "method": run.method,
            "response": run.facts.response,
        }
        if isinstance(run.summary, Summary) and not isinstance(run.inference, Failure):
            row |= asdict(run.summary.criteria) | _qic_on_common_scale(run, runs)
            row |= {"description": run.summary.description, "inference": run.inference.description}
            row["verdict"] = "boundary" if run.summary.on_boundary else "converged"
            if isinstance(found := run.validation(), Validation) and found.cv is not None:
                row |= {"cv": found.cv, "cv_folds": found.folds}
        rows.append(row)
    table = conform([pd.DataFrame(rows)], COLUMNS["comparison"])
    table["cv_rank"] = table.groupby(["group", "cv_folds"])["cv"].rank(method="min")
    return table


def _qic(run: ModelRun) -> Qic | None:
    if isinstance(run.summary, Failure) or isinstance(run.inference, Failure):
        return None
    return run.summary.criteria.qic


def _qic_on_common_scale(run: ModelRun, runs: Mapping[str, ModelRun]) -> dict[str, float | None]:
    """With each model's own scale, a Gaussian QIC would hardly depend on the fit at all."""
    this = _qic(run)
    if this is None:
        return {"qic": None}
    peers = [_qic(other) for other in runs.values() if other.facts.sample == run.facts.sample]
    largest = max((qic for qic in peers if qic and qic.basis == this.basis), key=lambda qic: (qic.columns, -qic.scale))
    return {"qic": this.unscaled / largest.scale, "qic_scale": largest.scale}
