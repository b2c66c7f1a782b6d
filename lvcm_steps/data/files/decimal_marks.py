"""Which decimal mark a column has. Another column may settle it, but never without a word."""

from collections.abc import Mapping
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from lvcm_steps.data.files.numbers import Spellings
from lvcm_steps.data.files.raw_table import Form
from lvcm_steps.errors import Notice

_MARKS = {".": "point", ",": "comma"}
_ADVICE = 'If that is wrong, give the decimal mark as "data.decimal".'


@dataclass(frozen=True)
class Choice:
    """`mark` is None if nothing settles a cell that has two readings."""

    mark: str | None
    notice: Notice | None = None


class DecimalMarks:
    def __init__(self, samples: Mapping[str, Spellings], form: Form, asked: str | None) -> None:
        self._form = form
        self._asked = asked
        self._shown = {name: sample.evidence for name, sample in samples.items() if sample.numeric and sample.evidence}
        self._lists = {name for name, mark in self._shown.items() if mark == "," and samples[name].may_be_lists}

    def sure_mark(self, name: str) -> str | None:
        """The mark, if the first cells settle it beyond doubt."""
        if self._asked or name in self._shown:
            return self._asked or (None if name in self._lists else self._shown[name])
        return "." if self._form != Form.OPEN and "," not in self._shown.values() else None

    def choose(self, name: str, spellings: Spellings) -> Choice:
        if self._asked:
            return Choice(self._asked)
        others = {other: mark for other, mark in self._shown.items() if other != name}
        if (
            spellings.evidence == ","
            and spellings.may_be_lists
            and (self._form == Form.COMMAS or "." in others.values())
        ):
            cell = spellings.cells.filter(pc.match_substring(spellings.cells, ","))[0].as_py()
            message = f'In "{name}", "{cell}" was read as {cell.replace(",", ".")}, though it may be a list of choices.'
            return Choice(",", Notice("decimal_mark", f'{message} If it is a number, set "data.decimal".'))
        two_way = spellings.cells.filter(pa.array(spellings.two_way))
        if spellings.evidence or not len(two_way):
            return Choice(spellings.evidence or ".")

        cell, only_points = two_way[0].as_py(), not pc.any(pc.match_substring(two_way, ",")).as_py()
        witnesses = {other: mark for other, mark in others.items() if other not in self._lists}
        outweighed = self._form == Form.PLAIN and "," in witnesses.values()
        if only_points and self._form != Form.OPEN and not outweighed:
            commas = [other for other, mark in others.items() if mark == ","]
            if not commas:
                return Choice(".")
            message = f'In "{name}", "{cell}" was read with a decimal point, though "{commas[0]}" has commas.'
            return Choice(".", Notice("decimal_mark", f"{message} {_ADVICE}"))
        if len(set(witnesses.values())) != 1:
            return Choice(None)
        witness, mark = next(iter(witnesses.items()))
        reading = cell.replace("," if mark == "." else ".", "").replace(",", ".")
        message = f'In "{name}", "{cell}" was read as {reading}, because "{witness}" has a decimal {_MARKS[mark]}.'
        return Choice(mark, Notice("decimal_mark", f"{message} {_ADVICE}"))
