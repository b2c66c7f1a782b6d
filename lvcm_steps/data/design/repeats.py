"""Rows that share a subject and a time, as when a file holds several measures one under another."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from lvcm_steps.data.table.dataset import Dataset
from lvcm_steps.errors import Notice, counted, quoted
from lvcm_steps.numerics.arrays import Floats, Ints

_HARMLESS_SHARE = 0.05
"""Times that were rounded give a few repeats."""
_MOST_ROWS = 20_000
_MOST_LEVELS = 200


def repeat_notices(dataset: Dataset, rows: Ints, time: Floats, covariates: Sequence[pd.Series]) -> Iterator[Notice]:
    """`time` and `covariates` are those of the dataset's `rows`. Repeats that the model's factors explain are none."""
    subject = pd.factorize(dataset.subject_ids().iloc[rows])[0]
    # The rows of the first subjects are enough to tell.
    sample = np.flatnonzero(subject <= np.searchsorted(np.cumsum(np.bincount(subject)), _MOST_ROWS))
    if pd.Index(subject[sample] * len(sample) + pd.factorize(time[sample])[0]).is_unique:
        return
    visits = pd.DataFrame({"subject": subject[sample], "time": time[sample]})
    for place, column in enumerate(covariates):
        if column.dtype == "category" or column.nunique() <= _MOST_LEVELS // 10:
            visits[place] = column.to_numpy()[sample]
    repeats = int(visits.duplicated().sum())
    if not repeats:
        return
    apart = [
        name
        for name, column in dataset.frame.iloc[rows[sample]].items()
        if column.dtype.kind == "O"
        and column.nunique() <= min(_MOST_LEVELS, len(sample) / 4)
        and visits.assign(other=column.to_numpy()).duplicated().sum() <= repeats / 2
    ]
    if apart or repeats > _HARMLESS_SHARE * len(sample):
        among = "" if len(sample) == len(rows) else f" among the first {len(sample):,}"
        differ = f", differing in {quoted(apart, most=4)}" if apart else ""
        yield Notice(
            "repeated_times",
            f"Found {counted(repeats, 'row')}{among} at the same time as another of the subject's{differ}. All were "
            'fitted as one measure. If they are different measures, or copies, choose with "keep".',
        )
