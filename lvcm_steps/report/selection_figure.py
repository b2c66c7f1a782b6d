"""The selection path: each term's score against its smoothing, with the other terms at their chosen values."""

import json

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lvcm_steps.report.canvas import COLOURS, legend_below, panels


def by_term(selection: pd.DataFrame) -> pd.Series:
    """The rows whose candidate gives a value for each term, as JSON, rather than one named choice."""
    return selection["candidate"].str.startswith("{").astype(bool)


def selection_figure(candidates: pd.DataFrame) -> Figure:
    values = pd.DataFrame(map(json.loads, candidates["candidate"]), index=candidates.index)
    best = candidates.index[candidates["chosen"]][0]
    excess = candidates["score"] - candidates.at[best, "score"]
    parameter, criterion = candidates.loc[best, ["parameter", "criterion"]]
    figure, axes = panels(len(values.columns), height=2.1)
    for panel, term in zip(axes, values.columns, strict=True):
        others = values.drop(columns=term)
        path = values.loc[(others == others.loc[best]).all(axis=1), term].sort_values()
        panel.plot(path, excess[path.index], color=COLOURS[0], marker="o", markersize=3, label="tried")
        panel.plot(values.at[best, term], 0, "o", color=COLOURS[1], markersize=7, label="chosen")
        panel.set(title=term, xlabel=parameter, ylabel=f"{criterion.upper()} above the best")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=path.dtype.kind == "i"))
    legend_below(figure)
    return figure
