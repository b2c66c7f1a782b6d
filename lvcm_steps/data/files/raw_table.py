"""What every reader returns, and how a header is told from a title."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum

import pyarrow as pa

from lvcm_steps.data.column_facts import ColumnFacts
from lvcm_steps.data.files.marks import USUAL_MISSING
from lvcm_steps.data.names import folded, tidy
from lvcm_steps.errors import Notice, StudyError, counted

_SEARCHED_ROWS = 60
_MOST_LABEL_ROWS = 3


class Form(Enum):
    """What a file's own form says of the text in its cells."""

    TYPED = "each column has a declared type"
    COMMAS = "commas part the cells, so a decimal comma is unlikely"
    PLAIN = "tabs, bars or spaces part the cells; a decimal point is usual"
    OPEN = "semicolons part the cells, or it is a spreadsheet; either decimal mark is as likely"


@dataclass(frozen=True)
class RawTable:
    """Text columns are as typed, and may yet be numbers. `first_row` is the first row's number in a spreadsheet."""

    names: list[str]
    columns: list[pa.ChunkedArray]
    first_row: int
    form: Form
    facts: dict[str, ColumnFacts] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()


def header_with(rows: Sequence[Sequence[str]], subject: str | None) -> int | None:
    """The place of the first row that names the subject's column among others."""
    wanted = subject and folded(subject)
    for place, row in enumerate(rows[:_SEARCHED_ROWS]):
        cells = [folded(cell) for cell in row if cell.strip()]
        if wanted in cells and len(cells) > 1 and len(cells) >= _usual_width(rows) / 2:
            return place
    return None


def find_header(rows: Sequence[Sequence[str]], subject: str | None, asked: int | None) -> int:
    if asked is not None:
        if asked > len(rows):
            raise StudyError(f"data.header is row {asked}, but there are only {len(rows)}.")
        return asked - 1
    if (named := header_with(rows, subject)) is not None:
        return named
    filled = [[cell for cell in row if cell.strip()] for row in rows[:_SEARCHED_ROWS]]
    place = next((place for place, row in enumerate(filled) if len(row) > max(1, _usual_width(rows) / 2)), None)
    if place is None or all(re.fullmatch(r"\s*[-+]?[\d.,]+\s*", cell) for cell in filled[place]):
        raise StudyError(
            'no row holds the names of the columns. Add one above the data, or give its number as "data.header".'
        )
    return place


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    widths = sorted(filter(None, (sum(bool(cell.strip()) for cell in row) for row in rows[: 4 * _SEARCHED_ROWS])))
    return widths[len(widths) // 2] if widths else 0


def title_notices(above: Sequence[Sequence[str]]) -> tuple[Notice, ...]:
    lines = [text for row in above if (text := tidy(" ".join(row)))]
    message = (
        f'Skipped {counted(len(lines), "line")} above the column names, starting "{lines[0][:60]}".' if lines else ""
    )
    return (Notice("title_skipped", message),) if lines else ()


def is_number(cell: str) -> bool:
    """Or a date, or a clock time."""
    return re.fullmatch(r"\s*[-+]?[.,]?\d[\d.,:/T +-]*(?:[eE][-+]?\d+|Z)?\s*", cell) is not None


def label_rows(rows: Sequence[Sequence[str]], header: int) -> int:
    """How many rows below the names describe the columns, as a question's text or a unit does.

    Such a row has words in at least two columns that further down hold numbers alone, and a number in none.
    """
    below = rows[header + 1 + _MOST_LABEL_ROWS : header + _SEARCHED_ROWS]
    filled = [[row[place].strip() for row in below if place < len(row)] for place in range(len(rows[header]))]
    filled = [[cell for cell in cells if cell not in USUAL_MISSING] for cells in filled]
    numeric = [place for place, cells in enumerate(filled) if cells and all(map(is_number, cells))]
    count = 0
    for row in rows[header + 1 : header + 1 + _MOST_LABEL_ROWS]:
        cells = [
            row[place].strip() for place in numeric if place < len(row) and row[place].strip() not in USUAL_MISSING
        ]
        if len(set(cells)) < 2 or any(map(is_number, cells)):
            break
        count += 1
    return count


def label_notices(skipped: Sequence[Sequence[str]]) -> tuple[Notice, ...]:
    if not skipped:
        return ()
    start = tidy(", ".join(filter(None, skipped[0])))[:60]
    return (
        Notice(
            "labels_skipped", f'Skipped {counted(len(skipped), "row")} of labels below the names, starting "{start}".'
        ),
    )
