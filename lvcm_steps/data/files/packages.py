"""The files of Parquet, SPSS, Stata, SAS and R, whose columns already have types."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from lvcm_steps.data.files.spreadsheets import chosen_table
from lvcm_steps.data.files.table import RawTable
from lvcm_steps.data.names import folded, tidy
from lvcm_steps.errors import StudyError
from lvcm_steps.study.data_keys import FileSettings

STATISTICAL = {".sav": "sav", ".zsav": "sav", ".por": "por", ".dta": "dta", ".sas7bdat": "sas7bdat", ".xpt": "xport"}


def read_parquet(path: Path, settings: FileSettings, subject: str | None) -> RawTable:
    try:
        table = pq.ParquetFile(path).read()
    except pa.ArrowException as error:
        raise StudyError(f"it is not a valid Parquet file: {error}") from None
    return RawTable(table.column_names, table.columns, 1)


def read_statistical(path: Path, settings: FileSettings, subject: str | None) -> RawTable:
    """A file's own missing codes become empty. A column whose every value has a label becomes a factor."""
    import pyreadstat  # Loaded only for these files, to keep every other start quick.

    options = {"encoding": settings.encoding} if settings.encoding else {}
    try:
        frame, about = getattr(pyreadstat, f"read_{STATISTICAL[path.suffix.lower()]}")(str(path), **options)
        labels = about.variable_value_labels
        if settings.catalog:
            formats = pyreadstat.read_sas7bcat(settings.catalog, **options)[1].value_labels
            # A column's format may carry a width, as in ARM8., which no format's own name ends in.
            used = {name: own.upper().rstrip("0123456789.") for name, own in about.variable_to_label.items()}
            labels = {name: formats[own] for name, own in used.items() if own in formats}
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise StudyError(
            f'it cannot be read ({error}). Save it again; if its text is at fault, set "data.encoding".'
        ) from None
    codes = {}
    for name, own in labels.items():
        values = sorted(frame[name].dropna().unique())
        levels = [tidy(own.get(value, "")) for value in values]
        if folded(name) != folded(subject) and all(levels) and len(set(levels)) == len(levels):
            frame[name] = pd.Categorical(frame[name], values).rename_categories(levels)
            if not any(isinstance(value, str) for value in values):
                codes[name] = dict(zip(levels, map(float, values), strict=True))
    return _from_frame(frame, codes)


def read_r(path: Path, settings: FileSettings, subject: str | None) -> RawTable:
    """The file is parsed as data. No R runs, so nothing in it can."""
    import rdata

    def dates(unit: str) -> Any:
        return lambda values, attributes: pd.to_datetime(pd.Series(values).astype(float), unit=unit).to_numpy()

    constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": dates("D"), "POSIXct": dates("s")}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # It remarks on every class, such as a tibble, that it reads as its parent.
            parsed = rdata.parser.parse_file(path)
            found = rdata.conversion.convert(parsed, constructors, default_encoding=settings.encoding or "utf-8")
    except Exception as error:  # A damaged file can fail anywhere in the parser.
        raise StudyError(
            f"it cannot be read as R data ({str(error)[:100]}). Save the data frame alone with saveRDS()."
        ) from None
    tables = {
        str(name): own
        for name, own in (found if isinstance(found, dict) else {"data": found}).items()
        if isinstance(own, pd.DataFrame)
    }
    return _from_frame(tables[chosen_table(list(tables), settings.sheet, "data frame")], {})


def _from_frame(frame: pd.DataFrame, codes: dict[str, dict[str, float]]) -> RawTable:
    columns = []
    for name, column in frame.items():
        try:
            columns.append(pa.chunked_array([pa.array(column, from_pandas=True)]))
        except pa.ArrowException:
            raise StudyError(
                f'the column "{name}" is not a plain column of numbers, text or dates. Remove it.'
            ) from None
    return RawTable(list(map(str, frame.columns)), columns, 1, codes=codes)
