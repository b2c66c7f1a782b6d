"""Read a CSV or Parquet file into a table indexed by row number."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv

from lvcm_steps.errors import StudyError, quoted

USUAL_MISSING = ("", "NA", "N/A", "#N/A", "NaN", "nan", ".")


def read_table(path: Path, subject: str, missing: tuple[str, ...]) -> pd.DataFrame:
    """`missing` lists the study's own marks for an empty cell. They do not apply to the ids, which stay labels."""
    readers = {".csv": _read_csv, ".parquet": _read_parquet}
    if path.suffix.lower() not in readers:
        raise StudyError(f"{path.name}: only {quoted(readers)} files can be read. Save it as one of those.")
    try:
        frame = readers[path.suffix.lower()](path, subject, missing)
    except OSError as error:
        raise StudyError(f"{path.name} cannot be read: {error}") from None
    codes = pd.to_numeric(pd.Series(missing, dtype=object), errors="coerce").dropna().tolist()
    for name in frame.columns.drop(subject, errors="ignore") if missing else ():
        frame[name] = frame[name].mask(frame[name].isin(codes if frame[name].dtype.kind in "iuf" else missing))
    return frame


def _read_parquet(path: Path, subject: str, missing: tuple[str, ...]) -> pd.DataFrame:
    try:
        table = pq.ParquetFile(path).read()
    except pa.ArrowInvalid as error:
        raise StudyError(f"{path.name} is not a valid Parquet file: {error}") from None
    if subject in table.column_names and pa.types.is_integer(table[subject].type):
        # With an empty cell, pandas would hold long ids as floats and merge neighbours.
        table = table.set_column(table.column_names.index(subject), subject, pc.cast(table[subject], pa.string()))
    return _numbered(table, path, first_row=1)


def _read_csv(path: Path, subject: str, missing: tuple[str, ...]) -> pd.DataFrame:
    table = _read_text(path)
    columns = []
    for name, cells in zip(table.column_names, table.columns, strict=True):
        marks = USUAL_MISSING if name == subject else USUAL_MISSING + missing
        cells = pc.utf8_trim_whitespace(cells)
        cells = pc.if_else(pc.is_in(cells, pa.array(marks)), None, cells)
        columns.append(cells if name == subject else _typed(cells))
    # Row 1 is the header, as a spreadsheet shows it.
    return _numbered(pa.table(columns, table.column_names), path, first_row=2).dropna(how="all")


def _read_text(path: Path) -> pa.Table:
    parsing = csv.ParseOptions(ignore_empty_lines=False, newlines_in_values=True)
    reading = csv.ReadOptions(use_threads=False)  # Only then does an error carry its row.
    try:
        with csv.open_csv(path, reading, parsing) as header:
            names = header.schema.names
        if len(names) == 1:
            raise pa.ArrowInvalid("its first row holds no comma")
        as_text = csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()))
        return csv.read_csv(path, reading, parsing, as_text).rename_columns([name.strip() for name in names])
    except (pa.ArrowInvalid, UnicodeDecodeError) as error:
        reason = "".join(filter(str.isprintable, str(error)))[:200]
        raise StudyError(
            f"{path.name} cannot be read as CSV ({reason}). "
            "Save it as UTF-8, with commas between the cells and the column names in the first row."
        ) from None


def _typed(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    for kind in (pa.float64(), pa.bool_()):
        try:
            return pc.cast(cells, kind)
        except pa.ArrowInvalid:
            continue
    return cells


def _numbered(table: pa.Table, path: Path, first_row: int) -> pd.DataFrame:
    names = table.column_names
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise StudyError(f"{path.name} has more than one column called {quoted(repeated)}. Rename or remove one.")
    frame = table.to_pandas(ignore_metadata=True)
    return frame.set_axis(pd.RangeIndex(first_row, first_row + len(frame)))
