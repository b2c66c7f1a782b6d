"""Powers in a formula. Its algebra crosses a term with itself and gets the term back, but whoever writes `age^2`
or `age * age` means the square.
"""

import re
from dataclasses import dataclass

_NAME = r"`[^`]*`|[^\W\d][\w.]*"
_NUMBER = r"\d+\.?\d*|\.\d+"
_PIECE = re.compile(rf"\s*(%in%|\*\*|{_NAME}|{_NUMBER}|\S)")
_BRACKETS = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|[(){}]""")


@dataclass(frozen=True)
class Powers:
    """The formula with its powers written out, and the term that each was read as."""

    formula: str
    readings: dict[str, str]


def read_powers(formula: str) -> Powers:
    waiting, readings = _pieces(formula), {}
    done: list[str] = []
    while waiting:
        piece = waiting.pop(0)
        base, following = done[-1] if done else "", waiting[0] if waiting else ""
        if piece in ("^", "**") and re.fullmatch(_NUMBER, following) and following != "1" and _is_one_quantity(base):
            done[-1] = readings[f"{base}{piece}{following}"] = f"I({base} ** {waiting.pop(0)})"
        elif piece in (":", "*") and following == base and _is_one_quantity(base):
            square = f"I({waiting.pop(0)} ** 2)"
            done[-1] = readings[f"{base}{piece}{base}"] = square if piece == ":" else f"({base} + {square})"
        elif piece.startswith("(") and piece.endswith(")"):
            inner = read_powers(piece[1:-1])
            done.append(f"({inner.formula})")
            readings |= inner.readings
        else:
            done.append(piece)
    return Powers(" ".join(done) if readings else formula, readings)


def _is_one_quantity(piece: str) -> bool:
    """A name, a function's value or arithmetic on one of those; not a sum of terms, whose power is a crossing."""
    if piece.startswith("("):
        operands = [inner for inner in _pieces(piece[1:-1]) if re.match(rf"[({{]|{_NAME}", inner)]
        return len(operands) == 1 and _is_one_quantity(operands[0])
    return bool(re.match(_NAME, piece)) and not piece.startswith(("C(", "factor("))


def _pieces(formula: str) -> list[str]:
    """Operators, numbers, names, and whole brackets with any function's name before them."""
    pieces, place = [], 0
    while found := _PIECE.match(formula, place):
        start, place = found.span(1)
        if found[1] in "({":
            place = _end_of_bracket(formula, start)
        elif re.fullmatch(_NAME, found[1]) and formula[place : place + 1] == "(":
            place = _end_of_bracket(formula, place)
        pieces.append(formula[start:place])
    return pieces


def _end_of_bracket(formula: str, start: int) -> int:
    depth = 0
    for found in _BRACKETS.finditer(formula, start):
        depth += (found[0] in ("(", "{")) - (found[0] in (")", "}"))
        if depth == 0:
            return found.end()
    return len(formula)
