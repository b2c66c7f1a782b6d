"""The read stage: the data file, its derived columns and its row filter."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from lvcm_steps.data.column_facts import ColumnFacts, Remark
from lvcm_steps.data.files.formats import read_file
from lvcm_steps.data.table.conditions import filtered
from lvcm_steps.data.table.dataset import Dataset, Origin
from lvcm_steps.data.table.dates import looks_like_date, with_dates_as_time
from lvcm_steps.data.table.expressions import columns_read, evaluate
from lvcm_steps.data.table.wide import reshaped
from lvcm_steps.errors import StudyError
from lvcm_steps.study.data_keys import DataSettings, Layout


def read_dataset(settings: DataSettings) -> Dataset:
    raw, table = read_file(settings, settings.subject)
    source, n_rows = Path(settings.path).name, len(table.frame)
    origin = Origin(source, settings.subject, settings.time, n_rows, raw.notices, settings.reference, table.facts)
    dataset = Dataset(table.frame, origin)
    if settings.wide:
        dataset = reshaped(dataset, settings.wide)
    if settings.dates:
        dataset = with_dates_as_time(dataset, settings.dates)
    for name, expression in settings.derive.items():
        dataset = _with_derived(dataset, name, expression)
    remarks = dataset.remarks(settings.time, "number") if settings.time else []
    if settings.keep is not None:
        for name in columns_read(dataset, settings.keep, "data.keep"):
            remarks += dataset.remarks(name)
        dataset = filtered(dataset, settings.keep)
    notices = tuple(dict.fromkeys((*dataset.origin.notices, *remarks)))
    return _checked(Dataset(dataset.frame, replace(dataset.origin, notices=notices)), "data.")


def _with_derived(dataset: Dataset, name: str, expression: str) -> Dataset:
    """The new column inherits the remarks on those that it reads."""
    origin, role = dataset.origin, f"data.derive.{name}"
    if name in dataset.frame.columns:
        raise StudyError(f'data.derive: {origin.source} already has a column "{name}". Choose another name.')
    dataset.frame[name] = evaluate(dataset, expression, role).array
    if dataset.has(expression):
        facts = dataset.facts(expression)
    else:
        sources = columns_read(dataset, expression, role)
        notices = (notice for source in sources for notice in dataset.remarks(source, "number"))
        facts = ColumnFacts(remarks=tuple(Remark("any", notice) for notice in notices))
    return Dataset(dataset.frame, replace(origin, columns=origin.columns | {name: facts}))


def dataset_from_frame(frame: pd.DataFrame, layout: Layout) -> Dataset:
    if not isinstance(frame, pd.DataFrame):
        raise StudyError(f"The data must be a pandas DataFrame, not {type(frame).__name__}.")
    return _checked(
        Dataset(frame, Origin("the data", layout.subject, layout.time, len(frame), reference=layout.reference)), ""
    )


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
