"""Columns whose type the file declares, and the labels on their values."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import pyarrow as pa

from lvcm_steps.data.column_facts import ColumnFacts, Remark
from lvcm_steps.data.files.marks import own_codes
from lvcm_steps.data.files.raw_table import Form, RawTable
from lvcm_steps.data.names import folded, tidy
from lvcm_steps.errors import Notice
from lvcm_steps.study.data_keys import FileSettings

_NUMBER = r"-?\d+(?:\.\d+)?"
_MOST_LISTED = 4


@dataclass(frozen=True)
class TypedColumn:
    """`values` is None if the column could not be converted, and `problem` then says why."""

    name: str
    values: pd.Series | None
    labels: Mapping[Any, str] = field(default_factory=dict)
    problem: str = "it is not a plain column of numbers, text or dates"
    remarks: tuple[Remark, ...] = ()


def as_table(
    columns: Sequence[TypedColumn], settings: FileSettings, subject: str | None, notices: tuple[Notice, ...] = ()
) -> RawTable:
    n_rows = max((len(column.values) for column in columns if column.values is not None), default=0)
    arrays, facts = [], {}
    for column in columns:
        array, facts[column.name] = pa.nulls(n_rows), ColumnFacts.unreadable(column.name, column.problem)
        if column.values is not None:
            labels = {} if folded(column.name) == folded(subject) else column.labels
            values, codes, remarks = _labelled(column.name, column.values, labels, own_codes(settings, column.name))
            try:
                array = pa.array(values, from_pandas=True)
                facts[column.name] = ColumnFacts(codes=codes, remarks=column.remarks + remarks)
            except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError):
                pass  # It stays marked as unreadable.
        arrays.append(array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array]))
    known = {name: column_facts for name, column_facts in facts.items() if column_facts != ColumnFacts()}
    return RawTable([column.name for column in columns], arrays, 1, Form.TYPED, known, notices)


def _labelled(
    name: str, values: pd.Series, labels: Mapping[Any, str], missing: Sequence[float]
) -> tuple[pd.Series, dict[str, float], tuple[Remark, ...]]:
    """A column whose every value has a label of its own becomes a factor, with the number behind each label."""
    if not labels:
        return values, {}, ()
    blank = values.isna() | values.isin([""])
    found = {value: tidy(labels.get(value, "")) for value in sorted(values[~blank].unique())}
    is_text = any(isinstance(value, str) for value in found)
    shown = {value: label for value, label in found.items() if label and value not in missing}
    if not all(found.values()) or len(set(found.values())) < len(found):
        return values, {}, () if is_text or not shown else (_partly_labelled(name, shown),)
    factor = values.mask(blank).astype(pd.CategoricalDtype(list(found))).cat.rename_categories(list(found.values()))
    if is_text:
        return factor, {}, ()
    codes = {label: float(value) for value, label in found.items()}
    numbers = {label: re.findall(_NUMBER, label) for label in shown.values()}
    if all(not spelled or codes[label] in map(float, spelled) for label, spelled in numbers.items()):
        return factor, codes, ()
    if all(re.fullmatch(_NUMBER, label) for label in numbers):
        message = f'The numbers of "{name}" are its labels, not the codes behind them: {_listed(shown)}.'
        codes |= {label: float(label) for label in numbers}
    else:
        message = (
            f'The numbers of "{name}" are its codes, not those in its labels: {_listed(shown)}. If the labels are '
            "meant, compute them in data.derive."
        )
    return factor, codes, (Remark("number", Notice("labelled_numbers", message)),)


def _partly_labelled(name: str, labels: Mapping[Any, str]) -> Remark:
    message = (
        f'Not every value of "{name}" has a label of its own ({_listed(labels)}), so it is read as numbers, and as a '
        f"term it has one slope. Write C({name}) for levels; list a code under data.missing if it marks an empty cell."
    )
    return Remark("number", Notice("partly_labelled", message))


def _listed(labels: Mapping[Any, str]) -> str:
    pairs = [f'{value:g} is "{label}"' for value, label in labels.items()]
    return ", ".join(pairs[:_MOST_LISTED]) + (", …" if len(pairs) > _MOST_LISTED else "")
