"""Expressions over columns, as in `derive`, `keep` and `offset`."""

import ast
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lvcm_steps.data.dataset import Dataset
from lvcm_steps.data.names import matches
from lvcm_steps.errors import StudyError, quoted

_ABOUT_EMPTINESS = ("isna", "notna", "isnull", "notnull", "fillna")


@dataclass(frozen=True)
class Names:
    """The variables of an expression; those whose empty cells it handles itself; and those inside `C(...)`."""

    used: tuple[str, ...]
    guarded: frozenset[str]
    categorical: frozenset[str]
    compared: tuple[tuple[str, object], ...]
    """Each variable that is compared with a literal, and that literal."""


def names_in(expression: str) -> Names:
    """Backticks quote a name that is no identifier. Raises SyntaxError."""
    backticked: dict[str, str] = {}

    def placeholder(match: re.Match[str]) -> str:
        backticked[f"_backticked{len(backticked)}"] = match[1]
        return f"_backticked{len(backticked) - 1}"

    nodes = list(ast.walk(ast.parse(re.sub(r"`([^`]*)`", placeholder, expression).strip(), mode="eval")))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    functions = [call.func for call in calls]

    def variables(candidates: list[ast.AST]) -> list[str]:
        found = [node for node in candidates if isinstance(node, ast.Name) and node not in functions]
        return [backticked.get(node.id, node.id) for node in found]

    guarded = [node.value for node in nodes if isinstance(node, ast.Attribute) and node.attr in _ABOUT_EMPTINESS]
    wrapped = [call.args[0] for call in calls if getattr(call.func, "id", None) == "C" and call.args]
    compared = tuple(
        (name, literal.value)
        for node in nodes
        if isinstance(node, ast.Compare)
        for name in variables([node.left, *node.comparators])
        for side in (node.left, *node.comparators)
        for literal in getattr(side, "elts", [side])
        if isinstance(literal, ast.Constant)
    )
    return Names(
        tuple(dict.fromkeys(variables(nodes))),
        frozenset(variables([*guarded])),
        frozenset(variables([*wrapped])),
        compared,
    )


def evaluate(dataset: Dataset, expression: str, role: str) -> pd.Series:
    """The expression for each row. It is empty where a column that it reads is, so `x > 0` never hides an empty x."""
    if dataset.has(expression):
        return dataset.values(expression, role)
    expression = _with_backticks(expression, dataset.frame.columns)
    try:
        names = names_in(expression)
    except SyntaxError as error:
        raise StudyError(
            f'{role}: "{expression}" is neither a column nor an expression ({error.msg}). '
            "Put backticks around a name that has spaces or dots."
        ) from None
    columns = pd.DataFrame({name: dataset.values(name, role) for name in names.used}, index=dataset.frame.index)
    _check_comparisons(names.compared, columns, role)
    try:
        with np.errstate(all="ignore"):
            values = pd.Series(columns.eval(expression, engine="python"), index=columns.index)
    except Exception as error:  # The expression is the user's code, and may raise anything.
        raise StudyError(f'{role}: "{expression}" cannot be computed: {error}') from None
    if values.dtype.kind in "biu":
        values = values.astype(float)
    empty = columns.drop(columns=list(names.guarded)).isna().any(axis=1).to_numpy()
    if values.dtype.kind == "f":
        undefined = ~np.isfinite(values.to_numpy()) & columns.notna().all(axis=1).to_numpy()
        # A derived value may be undefined on a row that `keep` removes or no model uses, so it is only marked.
        values = values.mask(undefined, np.inf)
    return values.mask(empty)


def _with_backticks(expression: str, columns: pd.Index) -> str:
    """Around each column's name that has spaces or dots, outside quotes."""
    awkward = sorted(
        (name for name in map(str, columns) if re.fullmatch(r"[^\W\d]\w*([ .]\w*)+", name)), key=len, reverse=True
    )
    pattern = r"""(`[^`]*`|'[^']*'|"[^"]*")|(?<![\w.])(""" + "|".join(map(re.escape, awkward)) + r")(?![\w(])"
    return (
        re.sub(pattern, lambda match: match[1] or f"`{match[2]}`", expression, flags=re.IGNORECASE)
        if awkward
        else expression
    )


def _check_comparisons(compared: tuple[tuple[str, object], ...], columns: pd.DataFrame, role: str) -> None:
    """A comparison that no row could meet through a slip of spelling would silently be false everywhere."""
    for name, literal in compared:
        if columns[name].dtype.kind == "f":
            if isinstance(literal, str):
                raise StudyError(
                    f'{role}: "{name}" holds numbers, or true and false, so write {literal} without quotes.'
                )
        elif literal not in (levels := list(columns[name].dropna().unique())) and (
            not isinstance(literal, str) or matches(literal, levels)
        ):
            raise StudyError(
                f'{role}: "{name}" is never {literal!r}. Its labels are {quoted(sorted(map(str, levels)))}.'
            )
