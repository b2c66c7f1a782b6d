"""The report of a study on real data."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from lvcm_steps.data.design.design import Design
from lvcm_steps.data.design.terms import SIDE
from lvcm_steps.errors import counted
from lvcm_steps.methods.common.leaving import Leaving
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.report.canvas import MOST_PANELS, Gallery
from lvcm_steps.report.curve_figures import curves_figure, overlay_figure
from lvcm_steps.report.data_figure import data_figure
from lvcm_steps.report.dropout import leaving_view, weights_view
from lvcm_steps.report.exhibit_figure import exhibit_figure
from lvcm_steps.report.findings import model_findings
from lvcm_steps.report.fonts import figure_style
from lvcm_steps.report.grade_figures import grades_figure
from lvcm_steps.report.methods_text import methods_paragraph, references
from lvcm_steps.report.model_results import ModelResults
from lvcm_steps.report.page import Page, render
from lvcm_steps.report.rankings import rankings
from lvcm_steps.report.selection_figure import by_term, selection_figure

_MOST_FINDINGS_PRINTED = 12
_RUG_MARKS = 300
_ONLY_ABOUT_THE_DATA = (
    "rows_filtered",
    "reshaped",
    "title_skipped",
    "empty_cells",
    "bin_width_chosen",
    "split_factor",
    "labels_skipped",
    "merged_cells",
    "visits_read",
    "joined",
)
_CHECK_THE_DROPPED = " Check that what was left out does not differ from the rest in a way that bears on the response."

View = dict[str, Any]


def study_page(
    models: Sequence[ModelResults], provenance: Mapping[str, Any], load_design: Callable[[ModelResults], Design]
) -> Page:
    gallery, samples, rugs = Gallery(), [], {}
    with figure_style("".join(map(str, _names(models)))) as missing_letters:
        for members in _grouped(models, lambda model: model.summary["group"]):
            design = load_design(max(members, key=_has_grades_or_limits))
            samples.append(_sample(members, design, gallery))
            design = design.on_cycle
            rugs[members[0].summary["group"]] = np.unique(
                np.quantile(design.times, np.linspace(0, 1, _RUG_MARKS), method="nearest")
            )
        views = [_model(model, rugs[model.summary["group"]], gallery) for model in models]
        alike = _grouped(models, lambda model: (model.facts.response, model.settings.link_name))
        overlays = [
            _side_by_side(members, place, gallery) for place, members in enumerate(alike, 1) if len(members) > 1
        ]
    warnings = _warnings(models)
    if missing_letters:
        message = f"No installed font has the letters {missing_letters[:20]}, so the PDF figures lack them."
        warnings[f"{message} Install one, such as Noto Sans, then delete report.html and run the study again."] = (
            "Figures"
        )
    paragraphs = {
        model.title: methods_paragraph(model, provenance["versions"]["lvcm"]) for model in models if not model.failure
    }
    html = render(
        "study.html.j2",
        provenance=provenance,
        samples=samples,
        views=views,
        warnings=warnings,
        overlays=overlays,
        rankings=list(rankings(models)),
        paragraphs=paragraphs,
        references=references(list(paragraphs.values())),
    )
    return Page(html, _findings_text(views, len(warnings)), gallery.files)


def _has_grades_or_limits(model: ModelResults) -> bool:
    return bool(model.facts.grades) or getattr(model.settings, "censored", None) is not None


def _grouped(models: Sequence[ModelResults], key: Callable[[ModelResults], object]) -> list[list[ModelResults]]:
    return [[model for model in models if key(model) == shared] for shared in dict.fromkeys(map(key, models))]


def _names(models: Sequence[ModelResults]) -> Iterator[object]:
    """All of the user's text that a figure may show."""
    for model in models:
        yield from (
            model.title,
            model.response,
            model.time,
            *model.labels.values(),
            *model.facts.grades,
            *model.rows("curves")["term"].unique(),
        )
        yield from chain(
            *(model.rows("diagnostics")[name].unique() for name in ("panel", "label", "x_label", "y_label"))
        )


def _warnings(models: Sequence[ModelResults]) -> dict[str, str]:
    """Each message once, with the models that it concerns."""
    concerned: dict[str, list[str]] = {}
    for model in models:
        for row in model.rows("warnings").itertuples():
            if row.code not in _ONLY_ABOUT_THE_DATA and row.message != model.failure:
                message = row.message + _CHECK_THE_DROPPED * (row.code == "rows_dropped")
                concerned.setdefault(message, []).append(model.title)
    return {message: ", ".join(titles) for message, titles in concerned.items()}


def _sample(members: list[ModelResults], design: Design, gallery: Gallery) -> View:
    """The data of the models that share a response and rows."""
    first, about_rows = members[0], (*_ONLY_ABOUT_THE_DATA, "rows_dropped")
    notices = (notice.message for model in members for notice in model.facts.notices if notice.code in about_rows)
    times, name = design.distinct_times, f"data-{first.summary['group']}"
    leaving = Leaving.of(design)
    return {
        "models": members,
        "sizes": pd.Series(design.subjects.sizes).quantile([0, 0.5, 1]).tolist(),
        "times": (len(times), times[0], times[-1]),
        "is_on_cycle": design.facts.cycle is not None,
        "is_censored": SIDE in design.inputs,
        "dropout": leaving and leaving_view(leaving, first, gallery),
        "notes": list(dict.fromkeys(notices)),
        "figure": gallery.add(name, data_figure(design.on_cycle, first.response, first.time))
        if len(times) > 1
        else None,
    }


def _model(model: ModelResults, rug: Floats, gallery: Gallery) -> View:
    curves, grades = model.curves_as_lines, grades_figure(model)
    selection = model.rows("selection")
    folder = model.folder
    smoothing = selection[by_term(selection)]
    tests = model.rows("tests").groupby("term", sort=False)
    return {
        "model": model,
        "findings": model_findings(model),
        "figure": gallery.add(f"{folder}-curves", curves_figure(model, rug)) if len(curves) else None,
        "grades_figure": grades and gallery.add(f"{folder}-grades", grades),
        "curves_left_out": max(0, curves["term"].nunique() - MOST_PANELS),
        "tests": {term: rows.set_index("hypothesis")["p_value"].to_dict() for term, rows in tests},
        "weights": weights_view(model),
        "choices": selection[~by_term(selection)].to_dict("records"),
        "n_candidates": len(smoothing),
        "selection_figure": gallery.add(f"{folder}-selection", selection_figure(smoothing, model.shown))
        if len(smoothing) > 1
        else None,
        "exhibits": [
            (*rows.iloc[0][["title", "caption"]], gallery.add(f"{folder}-{name}", exhibit_figure(rows, model.shown)))
            for name, rows in model.rows("diagnostics").groupby("figure", sort=False)
        ],
    }


def _side_by_side(members: list[ModelResults], place: int, gallery: Gallery) -> View:
    """For models of one response on one scale."""
    sheet = overlay_figure(members)
    numbers = pd.concat(model.rows("coefficients") for model in members)
    return {
        "models": members,
        "figure": sheet and gallery.add(f"comparison-{place}", sheet),
        "numbers": {
            term: rows.set_index("model").to_dict("index")
            for term, rows in numbers.groupby("term", sort=False)
            if len(rows) > 1
        },
    }


def _findings_text(views: list[View], n_warnings: int) -> str:
    lines = []
    for view in views:
        model, findings = view["model"], view["findings"]
        if model.failure:
            lines.append(f"{model.title}: FAILED. {model.failure}")
            continue
        lines.append(f"{model.title}: {model.response}, {counted(model.facts.n_subjects, 'subject')}")
        lines += [f"  {name}: {sentences}" for name, sentences in findings[:_MOST_FINDINGS_PRINTED]]
        if (more := len(findings) - _MOST_FINDINGS_PRINTED) > 0:
            lines.append(f"  The report has {more} more.")
    if n_warnings:
        lines.append(f"See the report for {counted(n_warnings, 'warning')}.")
    return "\n".join(lines) + "\n"
