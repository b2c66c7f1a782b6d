"""Expressions over columns, as in `derive`, `keep` and `offset`."""

import ast
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lvcm_steps.data.dataset import Dataset
from lvcm_steps.errors import StudyError

_ABOUT_EMPTINESS = ("isna", "notna", "isnull", "notnull", "fillna")


@dataclass(frozen=True)
class Names:
    """The variables of an expression; those whose empty cells it handles itself; and those inside `C(...)`."""

    used: tuple[str, ...]
    guarded: frozenset[str]
    categorical: frozenset[str]


def names_in(expression: str) -> Names:
    """Backticks quote a name that is no identifier. Raises SyntaxError."""
    quoted: dict[str, str] = {}

    def placeholder(match: re.Match[str]) -> str:
        quoted[f"_quoted{len(quoted)}"] = match[1]
        return f"_quoted{len(quoted) - 1}"

    nodes = list(ast.walk(ast.parse(re.sub(r"`([^`]*)`", placeholder, expression).strip(), mode="eval")))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    functions = [call.func for call in calls]

    def variables(candidates: list[ast.AST]) -> list[str]:
        found = [node for node in candidates if isinstance(node, ast.Name) and node not in functions]
        return [quoted.get(node.id, node.id) for node in found]

    guarded = [node.value for node in nodes if isinstance(node, ast.Attribute) and node.attr in _ABOUT_EMPTINESS]
    wrapped = [call.args[0] for call in calls if getattr(call.func, "id", None) == "C" and call.args]
    return Names(
        tuple(dict.fromkeys(variables(nodes))), frozenset(variables([*guarded])), frozenset(variables([*wrapped]))
    )


def evaluate(dataset: Dataset, expression: str, role: str) -> pd.Series:
    """The expression for each row. It is empty where a column that it reads is, so `x > 0` never hides an empty x."""
    if expression in dataset.frame.columns:
        return dataset.values(expression, role)
    try:
        names = names_in(expression)
    except SyntaxError as error:
        raise StudyError(
            f'{role}: "{expression}" is neither a column nor an expression ({error.msg}). '
            "Put backticks around a name that has spaces or dots."
        ) from None
    columns = pd.DataFrame({name: dataset.values(name, role) for name in names.used}, index=dataset.frame.index)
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
