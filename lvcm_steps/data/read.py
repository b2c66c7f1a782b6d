"""The read stage: the data file, its derived columns and its row filter."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from lvcm_steps.data.dataset import Dataset, Origin
from lvcm_steps.data.dates import looks_like_date, with_dates_as_time
from lvcm_steps.data.expressions import evaluate
from lvcm_steps.data.files.formats import read_file
from lvcm_steps.data.wide import reshaped
from lvcm_steps.errors import Notice, StudyError, counted
from lvcm_steps.study.data_keys import DataSettings, Layout


def read_dataset(settings: DataSettings) -> Dataset:
    raw, table = read_file(settings, settings.subject)
    source = Path(settings.path).name
    origin = Origin(
        source,
        settings.subject,
        settings.time,
        len(table.frame),
        raw.notices,
        settings.reference,
        raw.codes,
        table.doubts,
    )
    dataset = Dataset(table.frame, origin)
    if settings.wide:
        dataset = reshaped(dataset, settings.wide)
    if settings.dates:
        dataset = with_dates_as_time(dataset, settings.dates)
    for name, expression in settings.derive.items():
        if name in dataset.frame.columns:
            raise StudyError(f'data.derive: {source} already has a column "{name}". Choose another name.')
        dataset.frame[name] = evaluate(dataset, expression, f"data.derive.{name}").array
    if settings.keep is not None:
        dataset = _filtered(dataset, settings.keep)
    return _checked(dataset, "data.")


def dataset_from_frame(frame: pd.DataFrame, layout: Layout) -> Dataset:
    if not isinstance(frame, pd.DataFrame):
        raise StudyError(f"The data must be a pandas DataFrame, not {type(frame).__name__}.")
    return _checked(
        Dataset(frame, Origin("the data", layout.subject, layout.time, len(frame), reference=layout.reference)), ""
    )


def _filtered(dataset: Dataset, condition: str) -> Dataset:
    verdict = evaluate(dataset, condition, "data.keep")
    if not verdict.dropna().isin([0, 1]).all():
        raise StudyError(f'data.keep: "{condition}" is not true or false for each row. Write a comparison.')
    kept = (verdict == 1).to_numpy()
    if not kept.any():
        raise StudyError(f'data.keep: no row of {dataset.origin.source} meets "{condition}".')
    undecided = int(verdict.isna().sum())
    message = f'"keep: {condition}" removed {counted(int((~kept).sum()), "row")} of {len(kept):,}'
    message += f", {undecided:,} of them because a cell that it reads is empty." if undecided else "."
    notices = () if kept.all() else (Notice("rows_filtered", message),)
    return Dataset(dataset.frame[kept], replace(dataset.origin, notices=dataset.origin.notices + notices))


def _checked(dataset: Dataset, prefix: str) -> Dataset:
    if dataset.frame.empty:
        raise StudyError(f"{dataset.origin.source} has no rows.")
    dataset.column(dataset.origin.subject, f"{prefix}subject")
    if (time := dataset.origin.time) is not None:
        if any(map(looks_like_date, dataset.column(time, f"{prefix}time").head(1).dropna())):
            raise dataset.holds_dates(time, f"{prefix}time")
        dataset.numbers(time, f"{prefix}time")
    for name in dataset.origin.reference:
        dataset.column(name, f"{prefix}reference")
    return dataset
