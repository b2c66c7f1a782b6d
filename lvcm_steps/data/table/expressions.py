"""Expressions over columns, as in `derive`, `keep` and `offset`."""

import ast
import re

import numpy as np
import pandas as pd

from lvcm_steps.data.names import matches
from lvcm_steps.data.table.dataset import Dataset
from lvcm_steps.data.table.syntax import Names, parse, variables, with_summaries_fixed
from lvcm_steps.errors import StudyError, quoted, refused_as
from lvcm_steps.numerics.arrays import Ints


def evaluate(dataset: Dataset, expression: str, role: str) -> pd.Series:
    """The expression for each row. It is empty where a column that it reads is, so `x > 0` never hides an empty x."""
    if dataset.has(expression):
        return dataset.values(expression, role)
    tree = tree_of(dataset, expression, role)
    return computed(tree, operands(dataset, tree, role), role)


def columns_read(dataset: Dataset, expression: str, role: str) -> tuple[str, ...]:
    return (expression,) if dataset.has(expression) else variables(tree_of(dataset, expression, role))


def tree_of(dataset: Dataset, expression: str, role: str) -> ast.expr:
    try:
        return parse(_with_backticks(expression, dataset.frame.columns))
    except SyntaxError as error:
        raise StudyError(
            f'{role}: "{expression}" is neither a column nor an expression ({error.msg}). '
            "Put backticks around a name that has spaces or dots."
        ) from None


def operands(dataset: Dataset, tree: ast.expr, role: str) -> pd.DataFrame:
    """The columns that it reads. One that has both labels and numbers gives those that it is treated as."""
    names = Names.of(tree)
    columns = pd.DataFrame(
        {name: dataset.operand(name, role, as_text=name in names.worded) for name in names.used},
        index=dataset.frame.index,
    )
    _check_comparisons(names.compared, columns, role)
    return columns


def computed(tree: ast.expr, columns: pd.DataFrame, role: str) -> pd.Series:
    with refused_as(f'{role}: "{ast.unparse(tree)}" cannot be computed: {{}}'):
        values = pd.Series(_value(tree, columns), index=columns.index)
    if values.dtype.kind in "biu":
        values = values.astype(float)
    empty = columns.drop(columns=list(Names.of(tree).guarded)).isna().any(axis=1).to_numpy()
    if values.dtype.kind == "f":
        undefined = ~np.isfinite(values.to_numpy()) & columns.notna().all(axis=1).to_numpy()
        # A derived value may be undefined on a row that `keep` removes or no model uses, so it is only marked.
        values = values.mask(undefined, np.inf)
    return values.mask(empty)


def for_new_rows(dataset: Dataset, expression: str, role: str) -> str | None:
    """The expression with the data's summaries written in; None if it needs other rows even then, as a rank does."""
    if dataset.has(expression):
        return f"`{expression}`"
    tree = tree_of(dataset, expression, role)
    if not any(isinstance(part, ast.Attribute | ast.Subscript) for part in ast.walk(tree)):
        return ast.unparse(tree)
    columns = operands(dataset, tree, role)
    fixed = with_summaries_fixed(tree, lambda part: _value(part, columns), len(columns))
    rows = spread_of_rows(len(columns))
    try:
        alone = [computed(fixed, columns.iloc[[row]], role).item() for row in rows]
    except StudyError:
        return None
    return ast.unparse(fixed) if np.allclose(alone, computed(tree, columns, role).iloc[rows], equal_nan=True) else None


def spread_of_rows(n_rows: int) -> Ints:
    """A few rows, on which to try whether an expression gives the same without the others."""
    return np.unique(np.linspace(0, n_rows - 1, 7).astype(np.int64))


def _value(tree: ast.expr, columns: pd.DataFrame) -> object:
    with np.errstate(all="ignore"):
        return columns.eval(ast.unparse(tree), engine="python")


def _with_backticks(expression: str, columns: pd.Index) -> str:
    """Around each column's name that has spaces or dots, outside quotes."""
    awkward = [name for name in map(str, columns) if re.fullmatch(r"[^\W\d]\w*([ .]\w*)+", name)]
    if not awkward:
        return expression
    choices = "|".join(map(re.escape, sorted(awkward, key=len, reverse=True)))
    pattern = rf"""(`[^`]*`|'[^']*'|"[^"]*")|(?<![\w.])({choices})(?![\w(])"""
    return re.sub(pattern, lambda match: match[1] or f"`{match[2]}`", expression, flags=re.IGNORECASE)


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
