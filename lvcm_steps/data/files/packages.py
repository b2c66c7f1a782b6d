"""The files of Parquet, SPSS, Stata and SAS, whose columns already have types."""

from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from lvcm_steps.data.files.package_dates import as_dates
from lvcm_steps.data.files.raw_table import Form, RawTable
from lvcm_steps.data.files.typed_columns import TypedColumn, as_table
from lvcm_steps.errors import Notice, quoted, refused_as
from lvcm_steps.study.data_keys import FileSettings

STATISTICAL = {".sav": "sav", ".zsav": "sav", ".por": "por", ".dta": "dta", ".sas7bdat": "sas7bdat", ".xpt": "xport"}

Labels = dict[str, dict[Any, str]]


def read_parquet(path: Path, settings: FileSettings, subject: str | None) -> RawTable:
    with refused_as("it is not a valid Parquet file: {}", (pa.ArrowException,)):
        table = pq.ParquetFile(path).read()
    return RawTable(table.column_names, table.columns, 1, Form.TYPED)


def read_statistical(path: Path, settings: FileSettings, subject: str | None) -> RawTable:
    """A file's own missing codes become empty."""
    import pyreadstat  # Loaded only for these files, to keep every other start quick.

    options = {"encoding": settings.encoding} if settings.encoding else {}
    package = STATISTICAL[path.suffix.lower()]
    notices: tuple[Notice, ...] = ()
    with refused_as('it cannot be read ({}). Save it again; if its text is at fault, set "data.encoding".'):
        # It knows only some formats of dates, and one impossible date would stop it.
        frame, about = getattr(pyreadstat, f"read_{package}")(str(path), disable_datetime_conversion=True, **options)
        labels = about.variable_value_labels
        if settings.catalog:
            formats = pyreadstat.read_sas7bcat(settings.catalog, **options)[1].value_labels
            labels = _from_catalog(about.original_variable_types, formats)
            if not labels:
                message = f"No column has any of the catalog's formats ({quoted(formats)}), so it labels nothing."
                notices = (Notice("catalog_unused", f"{message} Is it this file's catalog?"),)
    problem = "it holds a date that is out of range"
    columns = [
        TypedColumn(
            name, as_dates(values, about.original_variable_types.get(name), package), labels.get(name, {}), problem
        )
        for name, values in frame.items()
    ]
    return as_table(columns, settings, subject, notices)


def _from_catalog(column_formats: dict[str, str | None], formats: Labels) -> Labels:
    def bare(name: str) -> str:
        """A format may be written with a width, as in ARM8., which no format's own name ends in."""
        return name.upper().rstrip("0123456789.")

    by_name = {bare(name): labels for name, labels in formats.items()}
    return {column: by_name[bare(name)] for column, name in column_formats.items() if name and bare(name) in by_name}
