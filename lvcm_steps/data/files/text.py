"""Delimited text. The dialect is found from the first lines; Arrow reads the rest."""

import csv
import gzip
import io
import zlib
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from lvcm_steps.data.files.raw_table import Form, RawTable, find_header, header_with, title_notices
from lvcm_steps.decoding import LEGACY, decode
from lvcm_steps.errors import Notice, StudyError, counted
from lvcm_steps.study.data_keys import FileSettings

_DELIMITERS = {"tab": "\t", ";": ";", ",": ",", "|": "|", "whitespace": " "}
_SAMPLE_BYTES = 1_000_000
_SAMPLE_ROWS = 1_200


def read_text(path: Path, settings: FileSettings, subject: str | None) -> RawTable:
    content, notices = _as_utf8(path, settings.encoding)
    sample = content[:_SAMPLE_BYTES].decode(errors="ignore")
    if not sample.strip():
        raise StudyError("the file is empty.")
    if "\x00" in sample:
        raise StudyError(
            "this is not text. If it is a spreadsheet or a statistics package's file, give it its usual ending."
        )
    delimiter = _DELIMITERS[settings.delimiter] if settings.delimiter else _delimiter(sample, subject)
    head = _head(sample, delimiter)
    header = find_header(head, subject, settings.header)
    names = head[header]
    columns = _quickly(content, delimiter, head, header)
    if columns is None:
        names, columns = _row_by_row(content.decode(), delimiter, header)
    _refuse_open_quotes(columns, delimiter, header)
    form = {",": Form.COMMAS, ";": Form.OPEN}.get(delimiter, Form.PLAIN)
    return RawTable(names, columns, header + 2, form, notices=notices + title_notices(head[:header]))


def _as_utf8(path: Path, encoding: str | None) -> tuple[bytes, tuple[Notice, ...]]:
    content = path.read_bytes()
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error):
            raise StudyError("the compressed file is damaged or cut short. Copy it again.") from None
    if encoding is None and content.isascii() and 0 not in content[:2000]:
        return content.rstrip(b"\x1a"), ()
    text, found = decode(content, 'Name its encoding as "data.encoding", such as windows-1252 or gb18030.', encoding)
    notices: tuple[Notice, ...] = ()
    if found in LEGACY and encoding is None:
        message = f"{path.name} is not UTF-8, and was read as {LEGACY[found]}."
        notices = (Notice("encoding", f'{message} If its labels look wrong, set "data.encoding".'),)
    return text.rstrip("\x1a").encode(), notices


def _rows(text: str, delimiter: str) -> Iterator[list[str]]:
    lines = io.StringIO(text, newline=None)
    source = (line.replace("\t", " ").strip() for line in lines) if delimiter == " " else lines
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error:
        raise StudyError(
            f"a quotation mark opens a cell that has not closed by line {reader.line_num}. Remove it."
        ) from None


def _head(sample: str, delimiter: str) -> list[list[str]]:
    return list(islice(_rows(sample, delimiter), _SAMPLE_ROWS))


def _delimiter(sample: str, subject: str | None) -> str:
    """The first that splits the lines evenly, and sets the subject's column apart if any does."""
    ranked = []
    for order, delimiter in enumerate(_DELIMITERS.values()):
        if delimiter in sample:
            head = _head(sample, delimiter)
            widths = Counter(len(row) for row in head if row)
            width, count = max(widths.items(), key=lambda pair: (pair[1], pair[0]))
            named = header_with(head, subject) is not None
            ranked.append((named and width > 1, width > 1 and count >= widths.total() / 2, named, -order, delimiter))
    if not ranked or not any(max(ranked)[:3]):
        raise StudyError('its lines do not split into columns. Give the character between them as "data.delimiter".')
    return max(ranked)[-1]


def _quickly(content: bytes, delimiter: str, head: list[list[str]], header: int) -> list[pa.ChunkedArray] | None:
    """None if the file has anything that Arrow would refuse or read differently."""
    if (
        delimiter == " "
        or f'{delimiter} "'.encode() in content[:_SAMPLE_BYTES]
        or any("\n" in cell for row in head[: header + 1] for cell in row)
    ):
        return None
    names = [str(place) for place in range(len(head[header]))]
    try:
        return arrow_csv.read_csv(
            pa.BufferReader(content),
            arrow_csv.ReadOptions(column_names=names, skip_rows=header + 1),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=b'"' in content),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), null_values=["", "NA"], strings_can_be_null=True
            ),
        ).columns
    except pa.ArrowInvalid:
        return None


def _row_by_row(text: str, delimiter: str, header: int) -> tuple[list[str], list[pa.ChunkedArray]]:
    names, *rows = islice(_rows(text, delimiter), header, None)
    if (
        delimiter == " "
        and {len(row) for row in rows if row} == {len(names) + 1}
        and len({row[0] for row in rows if row}) == sum(map(bool, rows))
    ):
        names = ["", *names]  # R's write.table puts row names under no heading.
    named = max(place for place, name in enumerate(["x", *names]) if name.strip())
    for number, row in enumerate(rows, start=header + 2):
        if "".join(row).strip() and (len(row) < named or "".join(row[len(names) :]).strip()):
            advice = (
                "Put quotes around a cell that holds the delimiter"
                if len(row) > named
                else "Complete or remove the row"
            )
            raise StudyError(
                f"row {number} has {counted(len(row), 'cell')}, but there are {named} column names. {advice}."
            )
        row += [""] * (len(names) - len(row))
    return names, [pa.chunked_array([[row[place] for row in rows]], pa.string()) for place in range(len(names))]


def _refuse_open_quotes(columns: list[pa.ChunkedArray], delimiter: str, header: int) -> None:
    """Two stray quotation marks would swallow the rows between them."""
    for column in columns:
        if (pc.max(pc.binary_length(column)).as_py() or 0) > len(columns):
            swallows = pc.and_(
                pc.match_substring(column, "\n"),
                pc.greater_equal(pc.count_substring(column, delimiter), len(columns) - 1),
            )
            if (place := pc.index(swallows, True).as_py()) >= 0:
                raise StudyError(
                    f"row {place + header + 2} has a cell that runs over whole rows. Remove its stray quotation mark."
                )
