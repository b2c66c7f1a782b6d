"""Visits that are named in words, as times."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from lvcm_steps.data.names import folded
from lvcm_steps.data.table.dataset import Dataset
from lvcm_steps.errors import Notice, StudyError, counted, quoted, suggestion


def with_visits_as_time(dataset: Dataset, visits: Mapping[str, float]) -> Dataset:
    """A row whose label has no time is left with none, and so no model uses it."""
    origin = dataset.origin
    assert origin.time is not None
    column = dataset.column(origin.time, "data.time")
    codes, values = pd.factorize(column)
    labels = [f"{value:.15g}" if isinstance(value, float) else str(value) for value in values]
    for label in visits:
        if folded(label) not in map(folded, labels):
            raise StudyError(f'data.visits: "{origin.time}" is never "{label}". {suggestion(label, labels)}')
    by_label = {folded(label): time for label, time in visits.items()}
    times = np.array([*(by_label.get(folded(label), np.nan) for label in labels), np.nan])[codes]
    notices = origin.notices
    if unlisted := [label for label in labels if folded(label) not in by_label]:
        rows = counted(int(np.sum(np.isnan(times) & (codes >= 0))), "row")
        notices += (Notice("visits_left_out", f'"data.visits" gives no time for {quoted(unlisted)} ({rows}).'),)
    others = {name: facts for name, facts in origin.columns.items() if name != column.name}
    return Dataset(dataset.frame.assign(**{str(column.name): times}), replace(origin, notices=notices, columns=others))
