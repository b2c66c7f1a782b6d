"""Curves with their intervals and bands, alone and with models side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lvcm_steps.data.design.terms import INTERCEPT
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.report.canvas import COLOURS, GREY, MOST_PANELS, Sheet, hatch_unsupported, legend_label, series_style
from lvcm_steps.report.model_results import ModelResults

_LIMITS = ["estimate", "lower", "upper", "band_lower", "band_upper"]


def curves_figure(model: ModelResults, rug: Floats) -> Sheet:
    groups = list(model.curves_as_lines.groupby("term", sort=False))[:MOST_PANELS]
    raw = model.rows("raw")
    sheet = Sheet(len(groups))
    for panel, (term, curve) in zip(sheet.panels, groups, strict=True):
        at, kind = curve["time"].to_numpy(), curve["kind"].iloc[0]
        if model.settings.at_visits:
            _at_visits(panel, curve)
        else:
            _between(panel, curve, "band_lower", "band_upper", color=COLOURS[0], alpha=0.16, label="band")
            _between(panel, curve, "lower", "upper", color=COLOURS[0], alpha=0.3, label="interval")
            panel.plot(at, curve["estimate"], color=COLOURS[0], linewidth=1.8, label="estimate", marker=_marker(at))
        points = raw[(raw["term"] == term) & (kind == "term")]
        if len(points):
            panel.plot(points["time"], points["estimate"], "o", color=GREY, ms=2.8, mew=0, zorder=1.5, label="one bin")
        if kind != "effect" and not model.settings.at_visits:
            seen = rug[(rug >= at[0]) & (rug <= at[-1])]
            panel.plot(
                seen,
                np.zeros(len(seen)),
                marker=2,
                ls="",
                color="k",
                alpha=0.35,
                ms=5,
                mew=0.6,
                transform=panel.get_xaxis_transform(),
            )
        hatch_unsupported(panel, at, curve["supported"].to_numpy(), model.facts.origin.unit)
        values = _in_view(curve.loc[curve["supported"]])
        _frame(panel, model, curve, np.append(values, points["estimate"].quantile([0.05, 0.95])))
    return sheet


def overlay_figure(models: Sequence[ModelResults]) -> Sheet | None:
    """The curves that several of the models have."""
    curves = pd.concat(model.curves_as_lines for model in models)
    places = [model.name for model in models]
    by_term = curves.groupby(["term", "kind"], sort=False)
    groups = [rows for _, rows in by_term if rows["model"].nunique() > 1][:MOST_PANELS]
    if not groups:
        return None
    sheet = Sheet(len(groups))
    for panel, shared in zip(sheet.panels, groups, strict=True):
        supported = shared.assign(**shared[_LIMITS].where(shared["supported"], axis=0))
        # The variants of an effect differ in what they assume, so whether their intervals meet is the question.
        drawn = ["estimate", "lower", "upper"] if shared["kind"].iloc[0] == "effect" else ["estimate"]
        in_view = supported[drawn].to_numpy().ravel()
        for name, curve in supported.groupby("model", sort=False):
            at = curve["time"].to_numpy()
            look = series_style(places.index(name))
            model = models[places.index(name)]
            if model.settings.at_visits:
                panel.vlines(at, curve["lower"], curve["upper"], color=look["color"], linewidth=1)
                panel.plot(at, curve["estimate"], "o", color=look["color"], ms=4.5, label=legend_label(model.title))
                in_view = np.append(in_view, curve[["lower", "upper"]])
                continue
            panel.plot(at, curve["estimate"], label=legend_label(model.title), marker=_marker(at), **look)
            if "lower" in drawn:
                _between(panel, curve, "lower", "upper", color=look["color"], alpha=0.1)
        _frame(panel, model, shared, in_view)
    return sheet


def _at_visits(panel: Axes, curve: pd.DataFrame) -> None:
    at = curve["time"]
    panel.vlines(at, curve["band_lower"], curve["band_upper"], color=COLOURS[0], linewidth=0.8, label="band")
    panel.vlines(at, curve["lower"], curve["upper"], color=COLOURS[0], linewidth=3, alpha=0.6, label="interval")
    panel.plot(at, curve["estimate"], "o", color=COLOURS[0], ms=5, label="estimate")


def _in_view(curve: pd.DataFrame) -> Floats:
    """Every estimate, and the limits, but for a flare that would flatten the rest."""
    limits = curve[_LIMITS].to_numpy().ravel()
    if not len(limits := limits[np.isfinite(limits)]):
        return limits
    low, high = np.quantile(limits, [0.08, 0.92])
    return np.append(curve["estimate"], np.clip(limits, 2 * low - high, 2 * high - low))


def _axis_label(model: ModelResults, kind: str) -> str:
    return "Time since the start" if kind == "effect" else model.time


def _between(panel: Axes, curve: pd.DataFrame, low: str, high: str, **look: Any) -> None:
    if len(curve) > 1:
        panel.fill_between(curve["time"], curve[low], curve[high], linewidth=0, **look)
    else:
        panel.vlines(curve["time"], curve[low], curve[high], linewidth=6, **look)


def _marker(times: Floats) -> str:
    return "o" if len(times) <= 15 else ""


def _frame(panel: Axes, model: ModelResults, curve: pd.DataFrame, values: Floats) -> None:
    """Label a panel, and scale it to `values`, so that a wild stretch does not flatten the rest."""
    term, kind = curve.iloc[0][["term", "kind"]]
    is_level = kind == "prediction" or (term == INTERCEPT and kind == "term")
    unit = model.response if kind == "prediction" else model.scale.name or model.response
    if kind == "prediction" and ": P(" in term:
        unit = "probability"
    label = unit if is_level or kind == "contrast" else "derivative" if kind == "derivative" else f"Δ {unit}"
    panel.set(title=model.shown(term), xlabel=_axis_label(model, kind), ylabel=label)
    panel.margins(x=0.03)
    values = values[np.isfinite(values)]
    if not values.size:
        return
    # A level such as a group's mean is not judged against zero, unless it comes near.
    near_zero = min(abs(values.min()), abs(values.max())) < np.ptp(values) / 2 or values.min() < 0 < values.max()
    if near_zero or not (is_level or kind == "contrast"):
        panel.axhline(0, color=GREY, linewidth=0.7)
        values = np.append(values, 0)
    if margin := 0.08 * np.ptp(values):
        panel.set_ylim(values.min() - margin, values.max() + margin)
