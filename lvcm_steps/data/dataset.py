"""A study's table, and access to its columns with errors that name the file and the row."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lvcm_steps.data.names import folded, matches
from lvcm_steps.errors import Notice, StudyError, quoted, suggestion
from lvcm_steps.numerics.arrays import Floats


@dataclass(frozen=True)
class Origin:
    """Where a table came from, and which of its columns hold the subject and the time.

    By column: `codes` has the numbers behind labels, and `doubts` the reason why it cannot be used.
    """

    source: str
    subject: str
    time: str | None
    n_rows_read: int
    notices: tuple[Notice, ...] = ()
    reference: dict[str, str] = field(default_factory=dict)
    codes: dict[str, dict[str, float]] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)

    def fault(self, row: object, problem: str) -> StudyError:
        return StudyError(f"{self.source}, row {row}: {problem}")


@dataclass(frozen=True)
class Dataset:
    """`frame` is indexed by the rows' numbers in the source. A column's name may be given in any case."""

    frame: pd.DataFrame
    origin: Origin

    def has(self, name: str) -> bool:
        return name in self.frame.columns or bool(matches(name, self.frame.columns))

    def column(self, name: str, role: str) -> pd.Series:
        """The column that the key `role` names."""
        found = matches(name, self.frame.columns)
        if not found:
            advice = suggestion(name, map(str, self.frame.columns))
            raise StudyError(f'{self.origin.source} has no column "{name}", which "{role}" names. {advice}')
        if len(found) > 1:
            raise StudyError(
                f'{self.origin.source} has the columns {quoted(found)}, and "{role}" could mean either. Rename one.'
            )
        if doubt := self.origin.doubts.get(str(found[0])):
            raise StudyError(self.origin.source + doubt)
        return self.frame[found[0]]

    def reference(self, name: str) -> str | None:
        return next((level for key, level in self.origin.reference.items() if folded(key) == folded(name)), None)

    def numbers(self, name: str, role: str) -> Floats:
        """A numeric column, with NaN for its empty cells."""
        column = self.column(name, role)
        if column.dtype.kind in "mM":
            raise self.holds_dates(name, role)
        codes = self.origin.codes.get(str(column.name))
        values = _parsed(column.astype(object).map(codes) if codes else column)
        if (wrong := np.flatnonzero(column.notna().to_numpy() & ~np.isfinite(values))).size:
            raise self.origin.fault(
                column.index[wrong[0]],
                f'"{name}" is "{column.iloc[wrong[0]]}", which is not a finite number. '
                "Correct it, or list it under data.missing to treat it as empty.",
            )
        return values

    def holds_dates(self, name: str, role: str) -> StudyError:
        advice = 'For the time, say what it counts from under "data", as in "dates: {from: first_visit, unit: days}".'
        return StudyError(
            f'{self.origin.source}: "{name}" holds dates or durations, but "{role}" needs numbers. {advice}'
        )

    def values(self, name: str, role: str) -> pd.Series:
        """A column as numbers, or as labels if it is one of words. A stray word among numbers is an error."""
        column = self.column(name, role)
        if isinstance(column.dtype, pd.CategoricalDtype) and folded(name) != folded(self.origin.time):
            return column
        if column.dtype.kind not in "biufmM" and folded(name) != folded(self.origin.time):
            frequency = column.value_counts()
            numeric = ~np.isnan(_parsed(frequency.index.to_series()))
            if len(numeric) and max(numeric.mean(), np.average(numeric, weights=frequency)) < 0.5:
                return column
        return pd.Series(self.numbers(name, role), index=column.index)


def _parsed(column: pd.Series) -> Floats:
    if column.dtype.kind not in "biuf":
        column = pd.to_numeric(column.astype(object), errors="coerce")
    return column.to_numpy(dtype=float, na_value=np.nan)
