"""The `varying` and `constant` formulas as named columns."""

import math
import re
import warnings
from collections.abc import Collection

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor
from formulaic.parser.types import Term as FormulaTerm
from formulaic.transforms import TRANSFORMS

from lvcm_steps.data.expressions import names_in
from lvcm_steps.data.terms import INTERCEPT, Term
from lvcm_steps.errors import StudyError
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.study.model import ModelSettings

MOST_TERMS = 1_000
_MOST_CROSSED = 9
_MOST_EXPANDED = 50_000


class Formulas:
    """Both formulas as one, varying terms first, so that factors are coded without redundancy across them."""

    def __init__(
        self, varying: str | None, constant: str | None, random: str | None = None, key: str = "constant"
    ) -> None:
        self._key = key
        self.random = Formulas(None, random, key="random") if _parse(random, "random") else None
        self._varying = _parse(varying, "varying")
        fixed = _parse(constant, key)
        for term in fixed:
            if term in self._varying and term.degree > 0:
                raise StudyError(
                    f'"{term}" is in both "varying" and "constant". A curve includes a constant: keep one.'
                )
        self._terms = [*self._varying, *(term for term in fixed if term not in self._varying)]
        if not self._terms:
            raise StudyError('"varying" and "constant" hold no terms.')

    @classmethod
    def of(cls, settings: ModelSettings) -> "Formulas":
        return cls(*settings.formulas())

    @property
    def any_varying(self) -> bool:
        return bool(self._varying)

    def absorb(self, name: str) -> str | None:
        """Put an intercept in the place of the term that is the factor `name` alone, and return that term."""
        for term in self._terms:
            if [_variables_of(factor, (name,)) for factor in term.factors] == [[name]]:
                self._terms = [*Formula("1"), *(other for other in self._terms if other != term and other.degree)]
                return str(term)
        return None

    def stands_alone(self, name: str) -> bool:
        """Whether a variable is a term of its own, and part of no other."""
        users = [term for term in self._terms if any(name in _variables_of(factor, (name,)) for factor in term.factors)]
        return [str(factor.expr) for term in users for factor in term.factors] == [name]

    def variables(self, columns: Collection[str]) -> dict[str, str]:
        """Each variable that the formulas read, with the key that names it."""
        found: dict[str, str] = {}
        for term in self._terms:
            for factor in term.factors:
                found |= dict.fromkeys(_variables_of(factor, columns), self._role(term))
        return found

    def categorical(self) -> set[str]:
        """The variables inside `C(...)`."""
        code = [factor.expr for term in self._terms for factor in term.factors if factor.eval_method.value == "python"]
        own = {name for expression in code for name in names_in(expression).categorical}
        return own | (self.random.categorical() if self.random else set())

    def build(self, covariates: pd.DataFrame, at: pd.DataFrame | None = None) -> tuple[tuple[Term, ...], Floats]:
        """The terms and their matrix, coded as `covariates` require, for those rows or for the rows `at`."""
        self._check_width(covariates)
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", DataMismatchWarning)
                formula = Formula(self._terms, _ordering="none")
                matrix = formula.get_model_matrix(covariates, output="numpy", na_action="ignore")
                spec = matrix.model_spec
                if at is not None:
                    matrix = spec.get_model_matrix(at)
        except Exception as error:  # A formula is the user's code, and may raise anything.
            raise StudyError(f"the terms cannot be computed: {error}") from None
        terms = []
        for term, columns in spec.term_indices.items():
            if not columns and term.degree > 0:
                raise StudyError(
                    f'"{term}" in "{self._role(term)}" adds nothing: it has a single level in the rows used, '
                    "or other terms already span it. Remove it."
                )
            factors = tuple(sorted(factor.expr for factor in term.factors if factor.eval_method.value != "literal"))
            terms += [Term(spec.column_names[column], term in self._varying, factors) for column in columns]
        if any(term.name == INTERCEPT and term.factors for term in terms):
            raise StudyError(f'a column called "{INTERCEPT}" would be taken for the intercept. Rename it.')
        return tuple(terms), np.asarray(matrix, dtype=float)

    def _check_width(self, covariates: pd.DataFrame) -> None:
        levels = {name: len(own.cat.categories) - 1 for name, own in covariates.items() if own.dtype == "category"}
        widths = {
            str(term): math.prod(
                levels.get(name, 1) for factor in term.factors for name in _variables_of(factor, levels)
            )
            for term in self._terms
        }
        if sum(widths.values()) > MOST_TERMS:
            widest = max(widths, key=widths.__getitem__)
            raise StudyError(
                f'the terms make {sum(widths.values()):,} columns, over the limit of {MOST_TERMS:,}; "{widest}" alone '
                f"makes {widths[widest]:,}. If it should be a number, correct its words; otherwise merge its levels."
            )

    def _role(self, term: FormulaTerm) -> str:
        return "varying" if term in self._varying else self._key


def _variables_of(factor: Factor, columns: Collection[str]) -> list[str]:
    if factor.eval_method.value == "python":
        return [name for name in names_in(factor.expr).used if name in columns or name not in TRANSFORMS]
    return [factor.expr] if factor.eval_method.value == "lookup" else []


def _with_backticks(formula: str) -> str:
    """Around words with only spaces between them, which outside brackets can only be one column's name."""
    pieces, depth = re.split(r"(`[^`]*`|[(){}])", formula), 0
    for place, piece in enumerate(pieces):
        depth += (piece in ("(", "{")) - (piece in (")", "}"))
        if not depth and not piece.startswith("`"):
            pieces[place] = re.sub(r"(?<![\w.])[^\W\d][\w.]*( +[\w.]+)+", r"`\g<0>`", piece)
    return "".join(pieces)


def _parse(text: str | None, key: str) -> list[FormulaTerm]:
    if text is None:
        return []
    power = max(map(int, re.findall(r"\)\s*(?:\*\*|\^)\s*(\d{1,9})", text)), default=1)
    crossed = max(part.count("*") - 2 * part.count("**") for part in re.split(r"\+(?![^()]*\))", text))
    if crossed > _MOST_CROSSED or (1 + text.count("+")) ** min(power, 20) > _MOST_EXPANDED:
        raise StudyError(
            f'{key}: "{text[:60]}" expands to more than {MOST_TERMS:,} terms. List the interactions that you need.'
        )
    try:
        formula = Formula(_with_backticks(text))
    except (FormulaicError, SyntaxError) as error:
        raise StudyError(f'{key}: "{text}" is not a formula. {str(error).splitlines()[0]}') from None
    if not isinstance(formula, SimpleFormula):
        raise StudyError(f'{key}: "{text}" should be a right-hand side only, such as "1 + dose", with no "~" or "|".')
    return list(formula)
