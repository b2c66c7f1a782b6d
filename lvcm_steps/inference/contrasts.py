"""Read a contrast such as "Intercept + smoke", "smoke(5) - smoke(1)" or "mean(smoke, 1, 5)"."""

import ast
import re
from dataclasses import dataclass

import numpy as np

from lvcm_steps.data.design.design import Design
from lvcm_steps.errors import StudyError, suggestion
from lvcm_steps.inference.estimands import Estimand, Mean, Part

_Key = tuple[str, float | Mean | None]
_ADVICE = (
    'Write a sum of terms times numbers, such as "Intercept + 2 * dose", "dose(4) - dose(1)" or "mean(dose, 1, 4)".'
)


@dataclass(frozen=True)
class _Linear:
    """number + Σ weight · term(time), where a time of None is the running time."""

    weights: dict[_Key, float]
    number: float = 0.0

    def plus(self, other: "_Linear") -> "_Linear":
        keys = self.weights | other.weights
        weights = {key: self.weights.get(key, 0) + other.weights.get(key, 0) for key in keys}
        return _Linear(weights, self.number + other.number)

    def times(self, factor: float) -> "_Linear":
        return _Linear({key: factor * weight for key, weight in self.weights.items()}, factor * self.number)


def contrast(name: str, expression: str, design: Design) -> Estimand:
    spellings = _spellings(design)
    written = sorted(spellings, key=len, reverse=True)
    terms = [spellings[spelling] for spelling in written]
    # Terms such as dose[T.150mg] are no Python names, so each is swapped for one before parsing.
    pattern = r"`?(?<![\w.])(" + "|".join(map(re.escape, written)) + r")(?![\w.\[:])`?"
    code = re.sub(pattern, lambda match: f"_term{written.index(match[1])}", expression)
    if unknown := re.search(r"(?<![\w.])(?!_term\d|mean\s*\()[^\W\d][\w.:]*(\[[^]]*\])?", code):
        raise StudyError(f'the model has no term "{unknown[0]}". {suggestion(unknown[0], written)}')
    try:
        linear = _linear(ast.parse(code.strip(), mode="eval").body, terms, design)
    except (SyntaxError, ZeroDivisionError):
        raise StudyError(f'"{expression}" is not a linear combination of terms. {_ADVICE}') from None
    parts = tuple(Part(term, weight, at) for (term, at), weight in linear.weights.items() if weight != 0)
    if not parts:
        raise StudyError(f'no term is left in "{expression}". {_ADVICE}')
    is_curve = any(part.at is None and part.term in design.varying for part in parts)
    return Estimand(name, "contrast", is_curve, parts, lambda times: np.full(len(times), linear.number))


def _spellings(design: Design) -> dict[str, str]:
    """Each term by its name; and a factor with only one term by its own, as "arm" for "arm[T.active]"."""
    factors = [term.factors for term in design.terms]
    by_factor = {
        ":".join(term.factors): term.name for term in design.terms if term.factors and factors.count(term.factors) == 1
    }
    return by_factor | {term.name: term.name for term in design.terms}


def _linear(node: ast.expr, terms: list[str], design: Design) -> _Linear:
    def read(inner: ast.expr) -> _Linear:
        return _linear(inner, terms, design)

    match node:
        case ast.Constant(value=int() | float() as number):
            return _Linear({}, float(number))
        case ast.Name(id=placeholder) if placeholder != "mean":
            return _Linear({(terms[int(placeholder.removeprefix("_term"))], None): 1.0})
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return read(operand).times(-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub() as sign, right=right):
            return read(left).plus(read(right).times(-1 if isinstance(sign, ast.Sub) else 1))
        case ast.BinOp(left=left, op=ast.Mult(), right=right) if not read(left).weights:
            return read(right).times(read(left).number)
        case ast.BinOp(left=left, op=ast.Mult() | ast.Div() as operator, right=right) if not read(right).weights:
            return read(left).times(1 / read(right).number if isinstance(operator, ast.Div) else read(right).number)
        case ast.Call(func=ast.Name(id="mean"), args=[curve, *ends], keywords=[]) if len(ends) in (0, 2):
            if not any(read(end).weights for end in ends):
                return _averaged(read(curve), [read(end).number for end in ends], design)
        case ast.Call(func=curve, args=[time], keywords=[]) if read(curve).weights and not read(time).weights:
            return _at_time(read(curve), read(time).number, design)
    raise SyntaxError


def _at_time(curve: _Linear, time: float, design: Design) -> _Linear:
    _check_time(time, design)
    return _no_longer_running(curve, time, design)


def _averaged(curve: _Linear, ends: list[float], design: Design) -> _Linear:
    for time in ends:
        _check_time(time, design)
    if ends and ends[0] >= ends[1]:
        raise StudyError(f"a mean runs from an earlier time to a later one, not from {ends[0]:g} to {ends[1]:g}.")
    running = tuple((term, weight) for (term, at), weight in curve.weights.items() if at is None and weight != 0)
    return _no_longer_running(curve, Mean(running, (ends[0], ends[1]) if ends else None), design)


def _check_time(time: float, design: Design) -> None:
    if design.varying and not design.within_range(np.array([time]))[0]:
        first, last = design.span
        raise StudyError(f"the time {time:g} is outside the data's range, {first:g} to {last:g}. Choose one inside.")


def _no_longer_running(curve: _Linear, when: float | Mean, design: Design) -> _Linear:
    fixed = _Linear({}, curve.number)
    for (term, at), weight in curve.weights.items():
        fixed = fixed.plus(_Linear({(term, when if at is None and term in design.varying else at): weight}))
    return fixed
