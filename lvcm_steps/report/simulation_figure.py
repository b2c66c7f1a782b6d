"""The mean estimate against the truth, and the coverage at each time."""

import pandas as pd

from lvcm_steps.report.canvas import GREY, MOST_PANELS, Sheet, legend_label, series_style
from lvcm_steps.report.names import Names


def simulation_figures(curves: pd.DataFrame, levels: dict[str, float], shown: Names) -> tuple[Sheet, Sheet]:
    """From one cell's rows of `simulation_curves`. `levels` has each model's nominal coverage, in the study's order."""
    groups = list(curves.groupby("term", sort=False))[:MOST_PANELS]
    means = Sheet(len(groups), height=1.7)
    coverage = Sheet(len(groups), height=1.1)
    for above, below, (term, shared) in zip(means.panels, coverage.panels, groups, strict=True):
        truth = shared.drop_duplicates("time").sort_values("time")
        above.plot(truth["time"], truth["truth"], color="#bbbbbb", linewidth=4, label="truth")
        for model, rows in shared.groupby("model", sort=False):
            look = series_style(list(levels).index(model))
            label = legend_label(shown(model))
            above.plot(rows["time"], rows["mean"], label=label, linewidth=1.2, **look)
            spread = rows["mean"] - rows["sd"], rows["mean"] + rows["sd"]
            above.fill_between(rows["time"], *spread, color=look["color"], alpha=0.08, linewidth=0)
            below.plot(rows["time"], 100 * rows["coverage"], label=label, linewidth=1.2, **look)
            below.axhline(100 * levels[model], color=GREY, linewidth=0.7)
        above.set(title=shown(term), xlabel=shown("t"), ylabel="mean estimate ± SD")
        below.set(title=shown(term), xlabel=shown("t"), ylabel="coverage, %")
        below.set_ylim(min(85, 100 * curves["coverage"].min() - 2), 100.5)
    return means, coverage
