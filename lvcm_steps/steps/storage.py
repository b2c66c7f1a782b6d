"""Files that are either whole or absent, and Parquet tables that carry their format and a small record."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.csv as arrow_csv
import pyarrow.parquet as pq

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
_MANY_ROWS = 10_000


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yields a temporary path, which takes the place of `path` only once it is written in full."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield temporary
        with temporary.open("rb") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_bytes(path: Path, content: bytes) -> None:
    with atomically(path) as temporary:
        temporary.write_bytes(content)


def write_table(path: Path, frame: pd.DataFrame, record: Any = None) -> None:
    """`record` is JSON-ready, and holds what does not fit the table's rows."""
    with atomically(path) as temporary:
        pq.write_table(_marked(frame, record), temporary)


def _marked(frame: pd.DataFrame, record: Any = None) -> pa.Table:
    table = pa.Table.from_pandas(frame, preserve_index=False)
    metadata = {**(table.schema.metadata or {}), "lvcm_format": str(FORMAT), "lvcm_record": json.dumps(record)}
    return table.replace_schema_metadata(metadata)


def read_table(path: Path, columns: list[str] | None = None) -> pd.DataFrame:
    # Freed column by column, so that a large table is never held twice.
    frame = pq.ParquetFile(path).read(columns).to_pandas(split_blocks=True, self_destruct=True)
    pa.default_memory_pool().release_unused()
    return frame


def read_record(path: Path) -> Any:
    return json.loads(pq.read_schema(path).metadata[b"lvcm_record"])


def write_results(parts: Iterable[pd.DataFrame], parquet: Path, csv: Path) -> None:
    """One part at a time, since a screen's table may not fit the memory."""
    with ExitStack() as stack:
        parquet, csv = stack.enter_context(atomically(parquet)), stack.enter_context(atomically(csv))
        writer, text = None, stack.enter_context(csv.open("wb"))
        for part in parts:
            table = _with_one_text_type(_marked(part))
            if writer is None:
                writer = stack.enter_context(pq.ParquetWriter(parquet, table.schema))
                part.head(0).to_csv(text, index=False)
            writer.write_table(table)
            _append_text(part, text)


def _with_one_text_type(table: pa.Table) -> pa.Table:
    """Under pandas 2, the Arrow type of text depends on whether it is empty, just made or read back."""
    loose = (pa.null(), pa.string())
    fields = [field.with_type(pa.large_string()) if field.type in loose else field for field in table.schema]
    return table.cast(pa.schema(fields, table.schema.metadata))


def _append_text(part: pd.DataFrame, file: IO[bytes]) -> None:
    part = part.assign(**{name: _inert(column) for name, column in part.items() if column.dtype.kind == "O"})
    if len(part) < _MANY_ROWS:
        part.to_csv(file, index=False, header=False)
        return
    # Arrow is ten times as quick, but puts quotes around all text.
    flags = {name: column.map({True: "True", False: "False"}) for name, column in part.items() if column.dtype == bool}
    arrow_csv.write_csv(_marked(part.assign(**flags)), file, arrow_csv.WriteOptions(include_header=False))


def _inert(text: pd.Series) -> pd.Series:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula. The Parquet table has none."""
    active = text.str.match(r"\s*[-=+@]|[\t\r]", na=False) & ~text.str.fullmatch(r"-\d+(\.\d+)?", na=False)
    return text.mask(active, "'" + text)


def write_provenance(path: Path, provenance: dict[str, Any], status: dict[str, str]) -> None:
    write_text(path, json.dumps({"lvcm_format": FORMAT, **provenance, "status": status}, indent=2) + "\n")
