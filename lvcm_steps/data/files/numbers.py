"""Numbers typed with either decimal mark, and with or without separators of thousands."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lvcm_steps.numerics.arrays import Flags

_GAPS = " '’\u00a0\u202f\u2009"
_PLAIN_CHARACTERS = str.maketrans("０１２３４５６７８９．，－＋−–", "0123456789.,-+--")


def _pattern(decimal: str, thousands: str) -> str:
    whole = rf"([1-9]\d{{0,2}}([{thousands}]\d{{3}})+|[1-9]\d{{0,2}}([{_GAPS}]\d{{3}})+|\d+)"
    return rf"^[-+]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?$"


@dataclass(frozen=True)
class Spellings:
    """A column's distinct cells, and which of them are numbers under each decimal mark."""

    cells: pa.Array
    fits: dict[str, Flags]
    two_way: Flags

    @classmethod
    def of(cls, cells: pa.Array) -> "Spellings":
        if not pc.all(pc.string_is_ascii(cells)).as_py():
            cells = pa.array([cell.translate(_PLAIN_CHARACTERS) for cell in cells.to_pylist()], pa.string())
        fits = {
            mark: np.asarray(pc.match_substring_regex(cells, _pattern(mark, other))) for mark, other in (".,", ",.")
        }
        return cls(cells, fits, fits["."] & fits[","] & np.asarray(pc.match_substring_regex(cells, "[.,]")))

    @property
    def numeric(self) -> bool:
        return bool(len(self.cells)) and bool(np.mean(self.fits["."] | self.fits[","]) >= 0.3)

    @property
    def evidence(self) -> str | None:
        """The mark that more of the cells need."""
        point, comma = (int(np.sum(self.fits[mark] & ~self.fits[other])) for mark, other in (".,", ",."))
        return None if point == comma == 0 else "." if point >= comma else ","

    @property
    def may_be_lists(self) -> bool:
        """Whether the commas may part the boxes that were ticked, as in "1,3" or "2,4,10"."""
        cells = self.cells.filter(pc.match_substring(self.cells, ",")).to_pylist()
        lists = [
            [int(item) for item in cell.split(",")] for cell in cells if re.fullmatch(r"[1-9]\d?(,[1-9]\d?)+", cell)
        ]
        return any(len(items) > 2 for items in lists) or 0 < len(cells) == sum(items[0] < items[1] for items in lists)

    def plain(self, mark: str) -> pa.Array:
        """With a decimal point and no separators; null where a cell is no number."""
        bare = pc.replace_substring_regex(self.cells, f"[{_GAPS}{',' if mark == '.' else '.'}]|^\\+", "")
        return pc.if_else(pa.array(self.fits[mark]), pc.replace_substring(bare, ",", "."), None)
