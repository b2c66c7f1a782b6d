"""Any figure of the `diagnostics` table."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lvcm_steps.report.canvas import COLOURS, GREY, MOST_PANELS, Sheet, legend_label, series_style, wrapped
from lvcm_steps.report.formatting import number


def exhibit_figure(points: pd.DataFrame, shown: Callable[[str], str]) -> Sheet:
    groups = list(points.groupby("panel", sort=False))[:MOST_PANELS]
    style = points["style"].iloc[0]
    if style == "forest":
        longest = min(0.45 + 0.075 * points["label"].str.len().max(), 1.9)
        sheet = Sheet(len(groups), max(1.6, 0.16 * max(len(rows) for _, rows in groups)), max(0.75, longest))
    else:
        sheet = Sheet(len(groups), height=1.6)
    series = list(points["series"].unique())
    for panel, (title, rows) in zip(sheet.panels, groups, strict=True):
        name, *rest = str(title).partition(", ")
        panel.set(
            title="".join([shown(name), *rest]),
            xlabel=shown(rows["x_label"].iloc[0]),
            ylabel=shown(rows["y_label"].iloc[0]),
        )
        if style in ("forest", "matrix"):
            (_forest if style == "forest" else _matrix)(panel, rows)
            continue
        for name, line in rows.groupby("series", sort=False):
            label = legend_label(name) if len(series) > 1 else ""
            marker = "o" if len(line) <= 20 else ""
            panel.plot(line["x"], line["y"], marker=marker, ms=3, label=label, **series_style(series.index(name)))
        if style == "band":
            panel.fill_between(rows["x"], rows["lower"], rows["upper"], color=COLOURS[0], alpha=0.16, linewidth=0)
        if style == "band" or rows["y"].min() <= 0 <= rows["y"].max():
            panel.axhline(0, color=GREY, linewidth=0.7, zorder=1)
    return sheet


def _matrix(panel: Axes, rows: pd.DataFrame) -> None:
    """A point's `label` is its second time."""
    table = rows.assign(second=rows["label"].astype(float)).pivot(index="second", columns="x", values="y")
    largest = table.abs().max(axis=None)
    panel.pcolormesh(table.columns, table.index, table, cmap="RdBu_r", vmin=-largest, vmax=largest, rasterized=True)
    panel.set_title(f"{panel.get_title('left')}\nDeepest red: {number(largest)}".strip())


def _forest(panel: Axes, rows: pd.DataFrame) -> None:
    places = -np.arange(len(rows))
    pooled = (rows["series"] == "pooled").to_numpy()
    panel.hlines(
        places,
        rows["lower"].fillna(0),
        rows["upper"].fillna(rows["x"]),
        np.where(pooled, COLOURS[1], COLOURS[0]).tolist(),
        linewidth=1.2,
    )
    panel.plot(rows["x"][~pooled], places[~pooled], "o", color=COLOURS[0], ms=4)
    panel.plot(rows["x"][pooled], places[pooled], "D", color=COLOURS[1], ms=6)
    panel.axvline(0, color=GREY, linewidth=0.7)
    panel.set_yticks(places, [wrapped(label, 1.3, 1) for label in rows["label"]])
    panel.set_ylim(0.4 - len(rows), 0.6)
