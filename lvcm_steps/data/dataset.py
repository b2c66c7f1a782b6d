"""A study's table, and access to its columns with errors that name the file and the row."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lvcm_steps.errors import Notice, StudyError, suggestion
from lvcm_steps.numerics.arrays import Floats


@dataclass(frozen=True)
class Origin:
    """Where a table came from, and which of its columns hold the subject and the time."""

    source: str
    subject: str
    time: str | None
    n_rows_read: int
    notices: tuple[Notice, ...] = ()

    def fault(self, row: object, problem: str) -> StudyError:
        return StudyError(f"{self.source}, row {row}: {problem}")


@dataclass(frozen=True)
class Dataset:
    """`frame` is indexed by the rows' numbers in the source."""

    frame: pd.DataFrame
    origin: Origin

    def column(self, name: str, role: str) -> pd.Series:
        """The column that the key `role` names."""
        if name not in self.frame.columns:
            advice = suggestion(name, map(str, self.frame.columns))
            raise StudyError(f'{self.origin.source} has no column "{name}", which "{role}" names. {advice}')
        column = self.frame[name]
        if isinstance(column, pd.DataFrame):
            raise StudyError(f'{self.origin.source} has two columns called "{name}". Rename one.')
        return column

    def numbers(self, name: str, role: str) -> Floats:
        """A numeric column, with NaN for its empty cells."""
        column = self.column(name, role)
        if column.dtype.kind in "mM":
            raise StudyError(
                f'{self.origin.source}: "{name}" holds dates or durations, but "{role}" needs numbers. '
                "Convert it to a number of days or years."
            )
        values = _parsed(column)
        if (wrong := np.flatnonzero(column.notna().to_numpy() & ~np.isfinite(values))).size:
            raise self.origin.fault(
                column.index[wrong[0]],
                f'"{name}" is "{column.iloc[wrong[0]]}", which is not a finite number. '
                "Correct it, or list it under data.missing to treat it as empty.",
            )
        return values

    def values(self, name: str, role: str) -> pd.Series:
        """A column as numbers, or as labels if it is one of words. A stray word among numbers is an error."""
        column = self.column(name, role)
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column
        if column.dtype.kind not in "biufmM":
            frequency = column.value_counts()
            numeric = ~np.isnan(_parsed(frequency.index.to_series()))
            if len(numeric) and max(numeric.mean(), np.average(numeric, weights=frequency)) < 0.5:
                return column
        return pd.Series(self.numbers(name, role), index=column.index)


def _parsed(column: pd.Series) -> Floats:
    if column.dtype.kind not in "biuf":
        column = pd.to_numeric(column.astype(object), errors="coerce")
    return column.to_numpy(dtype=float, na_value=np.nan)
