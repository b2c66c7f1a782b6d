"""The mean estimate against the truth, and the coverage at each time."""

import pandas as pd
from matplotlib.figure import Figure

from lvcm_steps.report.canvas import GREY, legend_below, series_style

_MOST_TERMS = 6


def simulation_figure(curves: pd.DataFrame, levels: dict[str, float]) -> Figure:
    """One cell's rows of `simulation_curves`. `levels` has each model's nominal coverage, in the study's order."""
    groups = list(curves.groupby("term", sort=False))[:_MOST_TERMS]
    figure = Figure(figsize=(9.4 if len(groups) > 1 else 6, 4.9), layout="constrained")
    panels = figure.subplots(2, len(groups), squeeze=False, sharex=True, height_ratios=(3, 2))
    for (above, below), (term, shared) in zip(panels.T, groups, strict=True):
        truth = shared.drop_duplicates("time").sort_values("time")
        above.plot(truth["time"], truth["truth"], color="#bbbbbb", linewidth=4, label="truth")
        for model, own in shared.groupby("model", sort=False):
            look = series_style(list(levels).index(model))
            above.plot(own["time"], own["mean"], label=f" {model}", linewidth=1.2, **look)
            spread = own["mean"] - own["sd"], own["mean"] + own["sd"]
            above.fill_between(own["time"], *spread, color=look["color"], alpha=0.08, linewidth=0)
            below.plot(own["time"], 100 * own["coverage"], linewidth=1.2, **look)
            below.axhline(100 * levels[model], color=GREY, linewidth=0.7)
        above.set_title(term)
        below.set(xlabel="t", ylim=(min(85, 100 * curves["coverage"].min() - 2), 100.5))
    panels[0, 0].set_ylabel("mean estimate ± SD")
    panels[1, 0].set_ylabel("pointwise coverage, %")
    legend_below(figure)
    return figure
