"""The selection path: each term's score against its smoothing, with the other terms at their chosen values."""

import json
from collections.abc import Callable

import pandas as pd
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from lvcm_steps.report.canvas import COLOURS, MOST_PANELS, Sheet

_CRITERIA = {
    "wqic": "working QIC",
    "weighted_cp": "weighted Cp",
    "bin_cv": "CV over bins",
    "pseudo_bic": "pseudo-BIC",
    "reml": "REML deviance",
}


def criterion_name(criterion: str) -> str:
    return _CRITERIA.get(criterion, criterion.upper())


def by_term(selection: pd.DataFrame) -> pd.Series:
    """The rows whose candidate gives a value for each term, as JSON, rather than one named choice."""
    return selection["candidate"].str.startswith("{").astype(bool)


def selection_figure(candidates: pd.DataFrame, shown: Callable[[str], str]) -> Sheet:
    values = pd.DataFrame(map(json.loads, candidates["candidate"]), index=candidates.index)
    best = candidates.index[candidates["chosen"]][0]
    excess = candidates["score"] - candidates.at[best, "score"]
    parameter, criterion = candidates.loc[best, ["parameter", "criterion"]]
    sheet = Sheet(min(len(values.columns), MOST_PANELS), height=1.2)
    for panel, term in zip(sheet.panels, values.columns, strict=False):
        others = values.drop(columns=term)
        path = values.loc[(others == others.loc[best]).all(axis=1), term].sort_values()
        panel.plot(path, excess[path.index], color=COLOURS[0], marker="o", markersize=3, label="tried")
        panel.plot(values.at[best, term], 0, "D", color=COLOURS[1], markersize=6, label="chosen")
        panel.set(title=shown(term), xlabel=parameter, ylabel=f"Δ {criterion_name(criterion)}")
        if parameter == "size":
            panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        else:
            panel.set_xscale("log")
            panel.xaxis.set_major_locator(
                LogLocator(subs=(1, 3) if path.max() < 200 * path.min() else (1,), numticks=5)
            )
            panel.xaxis.set_minor_locator(NullLocator())
            panel.xaxis.set_major_formatter(
                FuncFormatter(lambda value, _: f"{value:g}" if value < 1e4 else f"{value:.0e}")
            )
    return sheet
