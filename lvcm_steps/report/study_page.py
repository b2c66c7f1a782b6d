"""The report of a study on real data."""

from collections.abc import Callable, Mapping
from typing import Any

import matplotlib as mpl
import pandas as pd

from lvcm_steps.data.design import Design
from lvcm_steps.errors import counted
from lvcm_steps.report.canvas import STYLE, Gallery
from lvcm_steps.report.curve_figures import curves_figure, overlay_figure
from lvcm_steps.report.data_figure import data_figure
from lvcm_steps.report.findings import model_findings
from lvcm_steps.report.page import Page, render
from lvcm_steps.report.selection_figure import by_term, selection_figure
from lvcm_steps.stages.tables import COLUMNS, Result

_MOST_PANELS = 24
_MOST_FINDINGS_PRINTED = 12
_ABOUT_ROWS = ("rows_filtered", "rows_dropped")

View = dict[str, Any]


def study_page(
    result: Result, provenance: Mapping[str, Any], folders: Mapping[str, str], load_design: Callable[[str], Design]
) -> Page:
    gallery, study = Gallery(), provenance["study"]
    time = study["data"]["time"]
    with mpl.rc_context(STYLE):
        samples = [
            _sample(result, members, load_design(members["model"].iloc[0]), gallery)
            for _, members in result.comparison.groupby("group")
        ]
        models = [
            _model(result, row, study["models"][row["model"]]["level"], time, folders[row["model"]], gallery)
            for row in result.comparison.to_dict("records")
        ]
    html = render(
        "study.html.j2",
        provenance=provenance,
        time=time,
        samples=samples,
        models=models,
        warnings=result.warnings.groupby("message", sort=False)["model"].agg(", ".join).to_dict(),
    )
    return Page(html, _findings_text(models, len(result.warnings)), gallery.files)


def _sample(result: Result, members: pd.DataFrame, design: Design, gallery: Gallery) -> View:
    """The models that share a response and rows: their data, and their curves side by side."""
    group, names, facts = members["group"].iloc[0], members["model"].tolist(), design.facts
    warnings = result.warnings
    view = {
        "models": names,
        "facts": facts,
        "sizes": pd.Series(design.subjects.sizes).quantile([0, 0.5, 1]).tolist(),
        "times": design.distinct_times,
        "dropped": warnings.loc[
            (warnings["model"] == names[0]) & warnings["code"].isin(_ABOUT_ROWS), "message"
        ].tolist(),
        "comparison": members.to_dict("records"),
        "figure": gallery.add(f"data-{group}", data_figure(design)) if len(design.distinct_times) > 1 else None,
        "overlay": None,
    }
    curves = result.curves[result.curves["model"].isin(names)]
    shared = _first_panels(curves[curves.groupby("term")["model"].transform("nunique") > 1])
    if len(shared) and facts.origin.time:
        view["overlay"] = gallery.add(
            f"comparison-{group}", overlay_figure(shared, names, facts.origin.time, facts.response)
        )
    return view


def _model(result: Result, summary: View, level: float, time: str, folder: str, gallery: Gallery) -> View:
    own = {name: getattr(result, name)[lambda table: table["model"] == summary["model"]] for name in COLUMNS}
    curves, selection = own["curves"], own["selection"]
    smoothing = selection[by_term(selection)]
    view = summary | {name: own[name].to_dict("records") for name in ("coefficients", "parameters", "warnings")}
    tests = {
        term: rows.set_index("hypothesis").to_dict("index") for term, rows in own["tests"].groupby("term", sort=False)
    }
    view |= {
        "level": level,
        "findings": model_findings(curves, own["coefficients"], own["tests"], level, time),
        "tests": tests,
        "choices": selection[~by_term(selection)].to_dict("records"),
        "n_candidates": len(smoothing),
        "curves_left_out": max(0, curves["term"].nunique() - _MOST_PANELS),
        "figure": None,
        "selection_figure": None,
    }
    if len(curves):
        figure = curves_figure(_first_panels(curves), level, time, summary["response"])
        view["figure"] = gallery.add(f"{folder}-curves", figure)
    if len(smoothing) > 1:
        view["selection_figure"] = gallery.add(f"{folder}-selection", selection_figure(smoothing))
    return view


def _first_panels(curves: pd.DataFrame) -> pd.DataFrame:
    return curves[curves["term"].isin(curves["term"].unique()[:_MOST_PANELS])]


def _findings_text(models: list[View], n_warnings: int) -> str:
    lines = []
    for model in models:
        if model["status"] == "failed":
            lines.append(f"{model['model']}: FAILED. {model['warnings'][0]['message']}")
            continue
        lines.append(f"{model['model']}: {model['response']}, {counted(model['n_subjects'], 'subject')}")
        lines += [f"  {name}: {sentence}" for name, sentence in model["findings"][:_MOST_FINDINGS_PRINTED]]
        if (more := len(model["findings"]) - _MOST_FINDINGS_PRINTED) > 0:
            lines.append(f"  The report has {more} more.")
    if n_warnings:
        lines.append(f"See the report for {counted(n_warnings, 'warning')}.")
    return "\n".join(lines) + "\n"
