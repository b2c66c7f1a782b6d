"""From a reader's columns to a table of numbers, labels and dates, indexed by row number."""

import unicodedata
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lvcm_steps.data.column_facts import ColumnFacts, Remark
from lvcm_steps.data.files.decimal_marks import DecimalMarks
from lvcm_steps.data.files.numbers import Spellings
from lvcm_steps.data.files.raw_table import Form, RawTable
from lvcm_steps.data.names import matches, tidy
from lvcm_steps.errors import StudyError, quoted
from lvcm_steps.study.data_keys import FileSettings

USUAL_MISSING = ("", "NA", "N/A", "n/a", "#N/A", "#N/D", "<NA>", "NaN", "nan", "NULL", "null", ".")
_SPACES = " \t\r\n\u00a0\u202f\u3000\u200b\ufeff"
_EXACT_DIGITS = 1e15
_SAMPLE = 2_000
_TEXT = (pa.string(), pa.large_string())
_MOST_CODES = 1_000


@dataclass(frozen=True)
class TypedTable:
    frame: pd.DataFrame
    facts: dict[str, ColumnFacts]


def typed_table(raw: RawTable, settings: FileSettings, subject: str | None) -> TypedTable:
    """A study's own marks for an empty cell do not apply to the ids, which stay labels."""
    names = [tidy(name) or f"(column {place + 1})" for place, name in enumerate(raw.names)]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise StudyError(f"more than one column is called {quoted(repeated)}. Rename or remove one.")
    ids, marks = matches(subject or "", names), USUAL_MISSING + settings.missing
    columns = dict(zip(names, raw.columns, strict=True))
    facts = {tidy(name): known for name, known in raw.facts.items()}
    text = [name for name, column in columns.items() if _is_text(column) and name not in ids]
    samples = {name: Spellings.of(pc.unique(_trimmed(columns[name][:_SAMPLE], marks)).drop_null()) for name in text}
    decimal_marks = DecimalMarks(samples, raw.form, settings.decimal)

    for name, column in columns.items():
        if name in ids:
            columns[name] = _ids(column, name, raw.first_row)
        elif name in text:
            may_be_codes = (
                raw.form == Form.TYPED or pc.any(pc.match_substring_regex(samples[name].cells, r"^0\d")).as_py()
            )
            quick = _as_numbers(column) if decimal_marks.is_surely_a_point(name) and not may_be_codes else None
            if quick is None:
                columns[name], found = _from_text(
                    name, _trimmed(column, marks), decimal_marks, raw.first_row, may_be_codes
                )
                facts.setdefault(name, found)
            else:
                columns[name] = quick
        elif pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
            columns[name] = pa.nulls(len(column))
            facts[name] = ColumnFacts.unreadable(name, "it is not a column of numbers, text or dates")
        elif pa.types.is_dictionary(column.type) and column.type.value_type in _TEXT:
            columns[name] = _with_composed_levels(column)
        elif pa.types.is_decimal(column.type):
            columns[name] = pc.cast(column, pa.float64(), safe=False)

    frame = pa.table(columns).to_pandas(ignore_metadata=True, date_as_object=False, split_blocks=True)
    frame.index = pd.RangeIndex(raw.first_row, raw.first_row + len(frame))
    codes = missing_codes(settings)
    for name in frame.columns.drop(ids) if settings.missing else ():
        labelled = [label for label, code in facts.get(name, ColumnFacts()).codes.items() if code in codes]
        missing = codes if frame[name].dtype.kind in "iuf" else [*settings.missing, *labelled]
        frame[name] = frame[name].mask(frame[name].isin(missing))
    empty = [name for name, typed in zip(names, raw.names, strict=True) if not tidy(typed) and frame[name].isna().all()]
    frame = frame.drop(columns=empty)
    if all(column.hasnans for _, column in frame.items()):
        frame = frame.dropna(how="all")
    return TypedTable(frame, {name: known for name, known in facts.items() if known != ColumnFacts()})


def missing_codes(settings: FileSettings) -> list[float]:
    """The marks for an empty cell that are numbers. They are matched by value, however they are spelt."""
    numbers = (_as_numbers(pa.chunked_array([[mark]])) for mark in settings.missing)
    return [column[0].as_py() for column in numbers if column is not None]


def _is_text(column: pa.ChunkedArray) -> bool:
    return column.type in _TEXT


def _trimmed(column: pa.ChunkedArray, marks: tuple[str, ...]) -> pa.ChunkedArray:
    column = pc.utf8_trim(column, _SPACES)
    return pc.if_else(pc.is_in(column, pa.array(marks, column.type)), None, column)


def _as_numbers(column: pa.ChunkedArray) -> pa.ChunkedArray | None:
    try:
        return pc.cast(column, pa.float64())
    except pa.ArrowInvalid:
        return None


def _composed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """With each accent joined to its letter. Arrow's own NFC takes them apart in many of its versions."""
    if pc.all(pc.string_is_ascii(column)).as_py() is not False:
        return column
    cells = pc.unique(column).drop_null()
    composed = pa.array([unicodedata.normalize("NFC", cell) for cell in cells.to_pylist()], column.type)
    return pc.take(composed, pc.index_in(column, cells))


def _with_composed_levels(factor: pa.ChunkedArray) -> pa.ChunkedArray:
    whole = factor.combine_chunks()
    levels = _composed(pa.chunked_array([whole.dictionary])).combine_chunks()
    distinct = pc.unique(levels)
    return pa.chunked_array(
        [
            pa.DictionaryArray.from_arrays(
                pc.index_in(levels, distinct).take(whole.indices), distinct, ordered=whole.type.ordered
            )
        ]
    )


def _from_text(
    name: str, column: pa.ChunkedArray, decimal_marks: DecimalMarks, first_row: int, may_be_codes: bool
) -> tuple[pa.ChunkedArray, ColumnFacts]:
    """The column as numbers, booleans or labels."""
    cells = pc.unique(column).drop_null()
    spellings = Spellings.of(cells)
    if not len(cells):
        return pc.cast(column, pa.float64()), ColumnFacts()
    if not spellings.numeric:
        is_boolean = set(pc.utf8_lower(cells[:20]).to_pylist()) <= {"true", "false"}
        return pc.cast(column, pa.bool_()) if is_boolean else _composed(column), ColumnFacts()

    def doubt(cell: pa.Scalar, problem: str) -> ColumnFacts:
        return ColumnFacts(f', row {first_row + pc.index(column, cell).as_py()}: "{name}" is "{cell}", {problem}')

    choice = decimal_marks.choose(name, spellings)
    if choice.mark is None:
        cell = cells.filter(pa.array(spellings.two_way))[0]
        readings = f"{cell.as_py().replace(',', '.')} or {cell.as_py().replace(',', '').replace('.', '')}"
        return column, doubt(cell, f'which could be {readings}. Give the decimal mark as "data.decimal".')
    facts = ColumnFacts(remarks=(Remark("any", choice.notice),) if choice.notice else ())
    # Cells that are no numbers stay as typed, so that the message can show the first of them.
    plain_cells = pc.coalesce(pc.cast(spellings.plain(choice.mark), cells.type), cells)
    plain = plain_cells.take(pc.index_in(column, cells))
    fits = spellings.fits[choice.mark]
    if (other := np.flatnonzero(~fits & (spellings.fits["."] | spellings.fits[","]))).size:
        return plain, doubt(cells[other[0]], f'but the column\'s decimal mark is "{choice.mark}". Correct it.')
    if not fits.all():
        return plain, facts
    if may_be_codes:
        numbers = pc.cast(plain_cells, pa.float64()).to_pylist()
        if len(set(numbers)) < len(numbers):
            return plain, facts  # As levels, "01" and "1" must stay apart.
        if len(cells) <= _MOST_CODES and pc.all(pc.utf8_is_decimal(cells)).as_py():
            facts = replace(facts, spellings=dict(zip(cells.to_pylist(), numbers, strict=True)))
    return pc.cast(plain, pa.float64()), facts


def _ids(column: pa.ChunkedArray, name: str, first_row: int) -> pa.ChunkedArray:
    if pa.types.is_floating(column.type):
        rounded = pc.greater_equal(pc.abs(column), _EXACT_DIGITS if column.type == pa.float64() else 2**24)
        whole = not pc.any(rounded).as_py() and pc.all(pc.equal(pc.floor(column), column)).as_py()
        labels = pc.cast(pc.cast(column, pa.int64()) if whole else column, pa.string())
    elif pa.types.is_integer(column.type):
        return pc.cast(column, pa.string())
    else:
        labels = _composed(_trimmed(pc.cast(column, pa.string()), USUAL_MISSING))
        rounded = pc.match_substring_regex(labels, r"^\d[.,]\d+[eE]\+\d\d$")
    if (place := pc.index(rounded, True).as_py()) >= 0:
        raise StudyError(
            f'row {first_row + place}: the id {labels[place]} in "{name}" was stored as a rounded number, so different '
            "subjects may share it. Export the ids as text."
        )
    return labels
