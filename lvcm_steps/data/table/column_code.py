"""Run an expression on whole columns, as pandas would, with `and`, `or`, `not` and `in` working row by row."""

import ast
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from lvcm_steps.data.table.syntax import rewritten, variable

_MATHS = (
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "arctan2", "sinh", "cosh", "tanh", "arcsinh", "arccosh"),
    *("arctanh", "exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "abs", "floor", "ceil", "round", "where"),
    *("minimum", "maximum", "trunc"),
)
FUNCTIONS: dict[str, Any] = {name: getattr(np, name) for name in _MATHS} | {"ifelse": np.where}
OTHER_NAMES: dict[str, Any] = {"np": np, "pd": pd, "int": int, "float": float, "str": str, "bool": bool}
OTHER_NAMES |= {"pi": np.pi, "inf": np.inf, "nan": np.nan}
"""What a name means if no column has it."""


def value_of(tree: ast.expr, columns: pd.DataFrame) -> Any:
    aliases = {name: f"_column{place}" for place, name in enumerate(columns.columns)}

    def in_python(part: ast.expr) -> ast.expr | None:
        match part:
            case ast.Call(func=ast.Name() as function):
                return ast.Call(
                    function,
                    [again(arg) for arg in part.args],
                    [ast.keyword(k.arg, again(k.value)) for k in part.keywords],
                )
            case ast.Attribute(value=ast.Attribute(attr="dt") as owner, attr="weekday" | "dayofweek"):
                return ast.Attribute(again(owner), "day_of_week")  # Pandas is retiring the usual names.
            case ast.Name() if variable(part) in aliases:
                return ast.Name(aliases[variable(part)])
            case ast.BoolOp(op=kind, values=parts):
                return _joined(ast.BitAnd() if isinstance(kind, ast.And) else ast.BitOr(), list(map(again, parts)))
            case ast.UnaryOp(op=ast.Not() | ast.Invert(), operand=operand):
                return ast.UnaryOp(ast.Invert(), _call("_truth", again(operand)))
            case ast.Compare(left=left, ops=kinds, comparators=others):
                sides = pairwise(map(again, [left, *others]))
                return _joined(ast.BitAnd(), [_compared(kind, *pair) for kind, pair in zip(kinds, sides, strict=True)])
        return None

    def again(part: ast.expr) -> ast.expr:
        return rewritten(part, in_python)

    scope = {**OTHER_NAMES, **FUNCTIONS, "_truth": _truth, "_is_in": _is_in, "__builtins__": {"__import__": __import__}}
    with np.errstate(all="ignore"):
        return eval(ast.unparse(again(tree)), scope | {alias: columns[name] for name, alias in aliases.items()})


def _call(function: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(function), list(arguments), [])


def _joined(operator: ast.operator, parts: list[ast.expr]) -> ast.expr:
    return reduce(lambda left, right: ast.BinOp(left, operator, right), (_call("_truth", part) for part in parts))


def _compared(kind: ast.cmpop, left: ast.expr, right: ast.expr) -> ast.expr:
    is_listed = isinstance(kind, ast.Eq | ast.NotEq) and isinstance(right, ast.List | ast.Tuple)
    if not (is_listed or isinstance(kind, ast.In | ast.NotIn)):
        return ast.Compare(left, [kind], [right])
    member = _call("_is_in", left, right)
    return member if isinstance(kind, ast.In | ast.Eq) else ast.UnaryOp(ast.Invert(), member)


def _is_in(left: Any, right: Any) -> Any:
    if not isinstance(left, pd.Series):
        left, right = right, left
    return left.isin(right if pd.api.types.is_list_like(right) else [right])


def _truth(values: Any) -> Any:
    """A derived condition is stored as 0 or 1. Rows with empty cells are set aside afterwards."""
    if not isinstance(values, pd.Series):
        return np.asarray(values, dtype=bool)
    if values.dtype != bool and not values.dropna().isin([0, 1]).all():
        raise ValueError('"and", "or" and "not" need conditions. Write a comparison')
    return values if values.dtype == bool else values.isin([1, True])
