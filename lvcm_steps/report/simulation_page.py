"""The report of a simulation study."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from lvcm_steps.report.canvas import MOST_PANELS
from lvcm_steps.report.fonts import figure_style
from lvcm_steps.report.formatting import NOTHING, fixed, number
from lvcm_steps.report.gallery import Picture, drawn, files_of
from lvcm_steps.report.names import Names
from lvcm_steps.report.page import Page, render
from lvcm_steps.report.simulation_figure import simulation_figures
from lvcm_steps.simulation.summary import SimulationResult
from lvcm_steps.study.validation import validate_simulation

_TABLES = {
    "Coverage": {
        "coverage": "Pointwise, %",
        "band_coverage": "Band, %",
        "interval_width": "Interval width",
        "band_width": "Band width",
        "supported": "Times supported, %",
    },
    "Tests": {
        f"{kind}_{hypothesis}": f"{label}: {hypothesis}, %"
        for kind, label in (("false_rejection", "Level"), ("power", "Power"))
        for hypothesis in ("zero", "constant", "linear")
    },
    "Bias": {"bias": "Mean", "median_bias": "Median", "raw_median_bias": "Raw median"},
    "Error": {"mse": "MSE", "made": "MADE", "raw_made": "Raw MADE", "wase": "WASE", "uase": "UASE"},
    "Against the baseline": {
        "mse_ratio": "Mean of MSE over the baseline's, %",
        "baseline_wins": "Baseline is better, %",
    },
    "Parameters": {"parameter": "Mean"},
}


def simulation_page(result: SimulationResult, provenance: Mapping[str, Any]) -> Page:
    study = provenance["study"]
    settings = validate_simulation(study["simulate"])
    levels = {name: model["level"] for name, model in study["models"].items()}
    cells: list[dict[str, Any]] = []
    pictures: dict[str, Picture] = {}
    for cell in settings.cells():
        measures, curves = (
            table[(table["subjects"] == cell.subjects) & (table["scenario"].fillna(0) == (cell.scenario or 0))]
            for table in (result.simulation, result.simulation_curves)
        )
        with figure_style("".join([*levels, *study["labels"].values(), *curves["term"].unique()])):
            sheets = simulation_figures(curves, levels, Names(study["labels"])) if len(curves) else ()
            figures = [cell.folder + end for end in ("", "-coverage")[: len(sheets)]]
            pictures |= {name: drawn(sheet) for name, sheet in zip(figures, sheets, strict=True)}
        tables = {title: _table(measures, headings) for title, headings in _TABLES.items()}
        findings = {model: _finding(rows) for model, rows in measures.groupby("model", sort=False)}
        shown = {"title": cell.description, "figures": figures, "tables": tables, "findings": findings}
        cells.append(shown | {"curves_left_out": max(0, curves["term"].nunique() - MOST_PANELS)})
    html = render(
        "simulation.html.j2",
        provenance,
        pictures,
        settings=settings,
        baseline=settings.baseline or next(iter(levels)),
        cells=cells,
        warnings=result.warnings.to_dict("records"),
    )
    lines = []
    for view in cells:
        lines += [f"{view['title']}:", *(f"  {model}: {text}" for model, text in view["findings"].items())]
    return Page(html, "\n".join(lines) + "\n", files_of(pictures))


def _table(measures: pd.DataFrame, headings: dict[str, str]) -> dict[str, Any]:
    shown = {name: heading for name, heading in headings.items() if name in set(measures["measure"])}
    rows = []
    for (model, term), of_term in measures[measures["measure"].isin(shown)].groupby(["model", "term"], sort=False):
        found = {row.measure: _entry(row.value, row.mc_se, "%" in shown[row.measure]) for row in of_term.itertuples()}
        rows.append({"model": model, "term": term, "entries": [found.get(name, (NOTHING, "")) for name in shown]})
    return {"headings": list(shown.values()), "rows": rows}


def _entry(value: float, error: float, as_percent: bool) -> tuple[str, str]:
    return (fixed(100 * value), fixed(100 * error)) if as_percent else (number(value), number(error, 1))


def _finding(measures: pd.DataFrame) -> str:
    clauses = []
    for name, label in (
        ("coverage", "intervals cover"),
        ("band_coverage", "bands cover"),
        ("false_rejection_constant", "constancy is falsely rejected in"),
        ("power_constant", "a true change over time is detected in"),
        ("failure_rate", "the fit fails in"),
    ):
        values = 100 * measures.loc[measures["measure"] == name, "value"]
        if len(values) and (name != "failure_rate" or values.max() > 0):
            clauses.append(f"{label} {'–'.join(dict.fromkeys(map(fixed, (values.min(), values.max()))))} %")
    return "; ".join(clauses) + "."
