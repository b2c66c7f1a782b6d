"""From a reader's columns to a table of numbers, labels and dates, indexed by row number."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lvcm_steps.data.files.numbers import Spellings
from lvcm_steps.data.files.table import RawTable
from lvcm_steps.data.names import matches, tidy
from lvcm_steps.errors import StudyError, quoted
from lvcm_steps.study.data_keys import FileSettings

USUAL_MISSING = ("", "NA", "N/A", "n/a", "#N/A", "#N/D", "<NA>", "NaN", "nan", "NULL", "null", ".")
_SPACES = " \t\r\n\u00a0\u202f\u3000\u200b\ufeff"
_EXACT_DIGITS = 1e15
_SAMPLE = 2_000


@dataclass(frozen=True)
class TypedTable:
    """`doubts` says why a column cannot be used. That is an error only if the study uses it."""

    frame: pd.DataFrame
    doubts: dict[str, str]


def typed_table(raw: RawTable, settings: FileSettings, subject: str | None) -> TypedTable:
    """A study's own marks for an empty cell do not apply to the ids, which stay labels."""
    names = [tidy(name) or f"(column {place + 1})" for place, name in enumerate(raw.names)]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise StudyError(f"more than one column is called {quoted(repeated)}. Rename or remove one.")
    ids, columns = matches(subject or "", names), {}
    doubts: dict[str, str] = {}
    # A mark that is a number is matched by value below, however it is spelt.
    numbers = [own for mark in settings.missing if (own := _as_numbers(pa.chunked_array([[mark]]))) is not None]
    marks = USUAL_MISSING + settings.missing
    codes = [own[0].as_py() for own in numbers]
    text = {
        name: column for name, column in zip(names, raw.columns, strict=True) if _is_text(column) and name not in ids
    }
    sampled = (Spellings.of(pc.unique(_trimmed(column[:_SAMPLE], marks)).drop_null()) for column in text.values())
    evidence = {own.evidence for own in sampled if own.numeric} - {None}
    for name, column in zip(names, raw.columns, strict=True):
        if name in ids:
            columns[name] = _ids(column, name, raw.first_row)
        elif name in text:
            plain = settings.decimal == "." or (
                settings.decimal is None and "," not in evidence and (raw.usual_decimal or evidence)
            )
            quick = _as_numbers(column) if plain else None
            columns[name], doubt = (
                (quick, None) if quick is not None else _from_text(_trimmed(column, marks), settings, evidence, raw)
            )
            doubts |= {name: doubt.format(name=name)} if doubt else {}
        elif pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
            columns[name] = pa.nulls(len(column))
            doubts[name] = f': "{name}" is not a column of numbers, text or dates.'
        else:
            columns[name] = pc.cast(column, pa.float64(), safe=False) if pa.types.is_decimal(column.type) else column
    frame = pa.table(columns).to_pandas(ignore_metadata=True, date_as_object=False, split_blocks=True)
    frame.index = pd.RangeIndex(raw.first_row, raw.first_row + len(frame))
    for name in frame.columns.drop(ids) if settings.missing else ():
        labelled = [label for label, code in raw.codes.get(name, {}).items() if code in codes]
        frame[name] = frame[name].mask(
            frame[name].isin(codes if frame[name].dtype.kind in "iuf" else [*settings.missing, *labelled])
        )
    empty = [name for name, typed in zip(names, raw.names, strict=True) if not tidy(typed) and frame[name].isna().all()]
    frame = frame.drop(columns=empty)
    return TypedTable(frame.dropna(how="all") if all(own.hasnans for _, own in frame.items()) else frame, doubts)


def _is_text(column: pa.ChunkedArray) -> bool:
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def _trimmed(column: pa.ChunkedArray, marks: tuple[str, ...]) -> pa.ChunkedArray:
    column = pc.utf8_trim(column, _SPACES)
    return pc.if_else(pc.is_in(column, pa.array(marks, column.type)), None, column)


def _as_numbers(column: pa.ChunkedArray) -> pa.ChunkedArray | None:
    try:
        return pc.cast(column, pa.float64())
    except pa.ArrowInvalid:
        return None


def _from_text(
    column: pa.ChunkedArray, settings: FileSettings, evidence: set[str | None], raw: RawTable
) -> tuple[pa.ChunkedArray, str | None]:
    """The column as numbers, booleans or labels, and any doubt about it."""
    cells = pc.unique(column).drop_null()
    spellings = Spellings.of(cells)
    if not spellings.numeric:
        if len(cells) and set(pc.utf8_lower(cells[:20]).to_pylist()) <= {"true", "false"}:
            return pc.cast(column, pa.bool_()), None
        return (pc.utf8_normalize(column, "NFC") if len(cells) else pc.cast(column, pa.float64())), None
    mark = settings.decimal or spellings.evidence
    two_way = cells.filter(spellings.two_way)
    if mark is None and len(two_way):
        only_points = not pc.any(pc.match_substring(two_way, ",")).as_py()
        mark = (
            next(iter(evidence))
            if len(evidence) == 1
            else "."
            if raw.usual_decimal and only_points and not evidence
            else None
        )
        if mark is None:
            cell = two_way[0].as_py()
            return column, (
                f', row {raw.first_row + pc.index(column, two_way[0]).as_py()}: "{{name}}" is "{cell}", which could be '
                f"{cell.replace(',', '.')} or {cell.replace(',', '').replace('.', '')}. "
                f'Give the decimal mark as "data.decimal".'
            )
    # Cells that are no numbers stay as typed, so that the message can show the first of them.
    plain = pc.coalesce(pc.cast(spellings.plain(mark or "."), cells.type), cells).take(pc.index_in(column, cells))
    if spellings.fits[mark or "."].all():
        return pc.cast(plain, pa.float64()), None
    if (other := np.flatnonzero(~spellings.fits[mark or "."] & (spellings.fits["."] | spellings.fits[","]))).size:
        row = raw.first_row + pc.index(column, cells[other[0]]).as_py()
        cell = cells[other[0]].as_py()
        return plain, f', row {row}: "{{name}}" is "{cell}", but the column\'s decimal mark is "{mark}". Correct it.'
    return plain, None


def _ids(column: pa.ChunkedArray, name: str, first_row: int) -> pa.ChunkedArray:
    if pa.types.is_floating(column.type):
        rounded = pc.greater_equal(pc.abs(column), _EXACT_DIGITS if column.type == pa.float64() else 2**24)
        whole = not pc.any(rounded).as_py() and pc.all(pc.equal(pc.floor(column), column)).as_py()
        labels = pc.cast(pc.cast(column, pa.int64()) if whole else column, pa.string())
    elif pa.types.is_integer(column.type):
        return pc.cast(column, pa.string())
    else:
        labels = _trimmed(pc.cast(column, pa.string()), USUAL_MISSING)
        rounded = pc.match_substring_regex(labels, r"^\d[.,]\d+[eE]\+\d\d$")
    if (place := pc.index(rounded, True).as_py()) >= 0:
        raise StudyError(
            f'row {first_row + place}: the id {labels[place]} in "{name}" was stored as a rounded number, so different '
            "subjects may share it. Export the ids as text."
        )
    return labels
