"""The data: a sample of trajectories, and how many subjects remain."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from lvcm_steps.data.design.design import Design
from lvcm_steps.numerics.arrays import quantile_groups
from lvcm_steps.report.canvas import COLOURS, GREY, Sheet

_MOST_SUBJECTS = 60
_MOST_ROWS = 100
_BINS = 20


def data_figure(design: Design, response_label: str, time_label: str) -> Sheet:
    subjects, time = design.subjects, design.times
    response = design.response / design.inputs.get("trials", 1)
    sheet = Sheet(2, height=2.2)
    left, right = sheet.panels
    # Trajectories of zeros and ones would hide the mean and show nothing.
    binary = np.isin(response, (0, 1)).all()
    shown = np.unique(np.linspace(0, subjects.count - 1, 0 if binary else _MOST_SUBJECTS).astype(int))
    for subject in shown:
        rows = slice(
            subjects.offsets[subject], subjects.offsets[subject + 1], 1 + subjects.sizes[subject] // _MOST_ROWS
        )
        left.plot(time[rows], response[rows], color=GREY, alpha=0.3, linewidth=0.6, marker=".", markersize=2)
    bins = design.wave
    if len(design.distinct_times) > _BINS:
        bins = quantile_groups(time, int(np.clip(len(time) // 30, 2, _BINS)))
    counts = np.bincount(bins)
    means = [np.bincount(bins, values)[counts > 0] / counts[counts > 0] for values in (time, response)]
    left.plot(*means, color=COLOURS[0], linewidth=2, marker="o", markersize=3)
    title = f"The mean of all rows, and {len(shown)} subjects" if len(shown) else "The mean of all rows"
    per_trial = " / trials" if "trials" in design.inputs else ""
    left.set(title=title, xlabel=time_label, ylabel=response_label + per_trial)

    first = np.sort(time[subjects.first_rows])
    last = np.sort(time[subjects.last_rows])
    at = design.distinct_times if len(design.distinct_times) <= _BINS else np.linspace(time.min(), time.max(), 400)
    right.plot(at, np.searchsorted(first, at, "right") - np.searchsorted(last, at, "left"), color=COLOURS[0])
    right.set(title="Subjects under observation", xlabel=time_label, ylabel="subjects")
    right.set_ylim(0, 1.05 * subjects.count)
    right.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    return sheet
