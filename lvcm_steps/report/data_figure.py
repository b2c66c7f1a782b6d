"""The data: a sample of trajectories, how many subjects remain, and how many rows are censored."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from lvcm_steps.data.design.design import Design
from lvcm_steps.data.design.terms import SIDE
from lvcm_steps.numerics.arrays import Flags, Floats, Ints, time_groups
from lvcm_steps.report.canvas import COLOURS, GREY, Sheet
from lvcm_steps.report.grade_figures import stack_grades

_MOST_SUBJECTS = 60
_MOST_ROWS = 100
_MOST_VISITS = 20


def data_figure(design: Design, response_label: str, time_label: str) -> Sheet:
    sheet, groups = Sheet(3 if SIDE in design.inputs else 2, height=2.2), time_groups(design.times, rows_each=30)
    times = _means(design.times, groups)
    if grades := design.facts.grades:
        shares = [_means(design.response == grade, groups) for grade in np.unique(design.response)]
        stack_grades(sheet.panels[0], times, np.array(shares), grades)
        sheet.panels[0].set(title="The share of each grade", ylabel=f"{response_label}, %")
    else:
        _responses(sheet.panels[0], design, groups, response_label)
    if design.facts.cycle is None:
        _under_observation(sheet.panels[1], design)
    else:
        sheet.panels[1].hist(design.times, bins=24, range=design.span, color=COLOURS[0])
        sheet.panels[1].set(title="Rows in the cycle", ylabel="rows")
    if SIDE in design.inputs:
        _share_censored(sheet.panels[2], design.inputs[SIDE], times, groups)
    for panel in sheet.panels:
        panel.set(xlabel=time_label)
    return sheet


def _means(values: Floats | Flags, groups: Ints) -> Floats:
    return np.bincount(groups, values) / np.bincount(groups)


def _responses(panel: Axes, design: Design, groups: Ints, label: str) -> None:
    subjects, time = design.subjects, design.times
    response = design.response / design.inputs.get("trials", 1)
    # Trajectories of zeros and ones would hide the mean and show nothing.
    is_binary = np.isin(response, (0, 1)).all()
    shown = np.unique(np.linspace(0, subjects.count - 1, 0 if is_binary else _MOST_SUBJECTS).astype(int))
    is_drawn, line_width = np.zeros(len(time), dtype=bool), 0 if design.facts.cycle else 0.6
    for subject in shown:
        rows = slice(
            subjects.offsets[subject], subjects.offsets[subject + 1], 1 + subjects.sizes[subject] // _MOST_ROWS
        )
        panel.plot(time[rows], response[rows], color=GREY, alpha=0.3, linewidth=line_width, marker=".", markersize=2)
        is_drawn[rows] = True
    for side, marker in ((-1, "v"), (1, "^")):
        if (marked := is_drawn & (design.inputs.get(SIDE, 0) == side)).any():
            panel.plot(time[marked], response[marked], marker, color=COLOURS[1], ms=4, mew=0, alpha=0.7)
    panel.plot(_means(time, groups), _means(response, groups), color=COLOURS[0], linewidth=2, marker="o", markersize=3)
    title = f"The mean of all rows, and {len(shown)} subjects" if len(shown) else "The mean of all rows"
    panel.set(title=title, ylabel=label + (" / trials" if "trials" in design.inputs else ""))


def _under_observation(panel: Axes, design: Design) -> None:
    subjects, time, at = design.subjects, design.times, design.distinct_times
    first, last = np.sort(time[subjects.first_rows]), np.sort(time[subjects.last_rows])
    at = at if len(at) <= _MOST_VISITS else np.linspace(at[0], at[-1], 400)
    panel.plot(at, np.searchsorted(first, at, "right") - np.searchsorted(last, at, "left"), color=COLOURS[0])
    panel.set(title="Subjects under observation", ylabel="subjects", ylim=(0, 1.05 * subjects.count))
    panel.yaxis.set_major_locator(MaxNLocator(6, integer=True))


def _share_censored(panel: Axes, side: Floats, times: Floats, groups: Ints) -> None:
    for sign, marker, label in ((-1, "v", "below the limit"), (1, "^", "above the limit")):
        if (side == sign).any():
            panel.plot(times, 100 * _means(side == sign, groups), marker=marker, color=COLOURS[1], ms=4, label=label)
    panel.set(title="Censored rows", ylabel="% of rows", ylim=(0, 100))
