"""Curves with their intervals and bands, alone and with models side by side."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lvcm_steps.data.terms import INTERCEPT
from lvcm_steps.inference.cautions import stretches
from lvcm_steps.report.canvas import COLOURS, GREY, legend_below, panels, series_style
from lvcm_steps.report.formatting import percent


def curves_figure(curves: pd.DataFrame, level: float, time: str, response: str) -> Figure:
    groups = list(curves.groupby("term", sort=False))
    figure, axes = panels(len(groups))
    for panel, (_, curve) in zip(axes, groups, strict=True):
        at, supported = curve["time"].to_numpy(), curve["supported"].to_numpy()
        for low, high, shade, label in (
            ("band_lower", "band_upper", 0.16, f"{percent(level)} simultaneous band"),
            ("lower", "upper", 0.3, f"{percent(level)} pointwise interval"),
        ):
            look: dict[str, Any] = {"color": COLOURS[0], "alpha": shade, "label": label}
            if len(at) > 1:
                panel.fill_between(at, curve[low], curve[high], linewidth=0, **look)
            else:
                panel.vlines(at, curve[low], curve[high], linewidth=6, **look)
        panel.plot(at, curve["estimate"], color=COLOURS[0], linewidth=1.8, label="estimate", marker=_marker(at))
        edges = np.interp(np.arange(len(at) + 1) - 0.5, np.arange(len(at)), at)
        for first, last in stretches(np.arange(len(at), dtype=float), ~supported):
            span = edges[int(first)], edges[int(last) + 1]
            panel.axvspan(
                *span, facecolor="#ffffffaa", edgecolor="#bbbbbb", hatch="///", lw=0, zorder=3, label="too few subjects"
            )
        _frame(panel, curve, ["estimate", "lower", "upper", "band_lower", "band_upper"], time, response)
    legend_below(figure)
    return figure


def overlay_figure(curves: pd.DataFrame, models: list[str], time: str, response: str) -> Figure:
    groups = list(curves.groupby("term", sort=False))
    figure, axes = panels(len(groups))
    for panel, (_, shared) in zip(axes, groups, strict=True):
        for model, curve in shared.groupby("model", sort=False):
            at, estimate = curve["time"].to_numpy(), curve["estimate"].where(curve["supported"])
            # The space keeps Matplotlib from hiding a name that starts with an underscore.
            panel.plot(at, estimate, label=f" {model}", marker=_marker(at), **series_style(models.index(model)))
        _frame(panel, shared, ["estimate"], time, response)
    legend_below(figure)
    return figure


def _marker(times: np.ndarray) -> str:
    return "o" if len(times) <= 15 else ""


def _frame(panel: Axes, curve: pd.DataFrame, drawn: list[str], time: str, response: str) -> None:
    """Label a panel, and scale it to the supported times, so that a wild stretch does not flatten the rest."""
    name, kind = curve.iloc[0][["term", "kind"]]
    labels = {"term": "coefficient", "contrast": "contrast", "prediction": f"mean {response}"}
    panel.set(title=name, xlabel=time, ylabel=labels[kind])
    panel.margins(x=0.01)
    values = curve.loc[curve["supported"], drawn].to_numpy()
    values = values[np.isfinite(values)]
    if not values.size:
        return
    # A level such as a group's mean is not judged against zero, unless it comes near.
    near_zero = min(abs(values.min()), abs(values.max())) < np.ptp(values) / 2
    if near_zero or (kind == "term" and name != INTERCEPT):
        panel.axhline(0, color=GREY, linewidth=0.7)
        values = np.append(values, 0)
    if margin := 0.08 * np.ptp(values):
        panel.set_ylim(values.min() - margin, values.max() + margin)
