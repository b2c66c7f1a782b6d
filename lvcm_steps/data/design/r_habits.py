"""What R users write in a formula: functions that work here too, and others that get directions."""

import re
from typing import Any

import numpy as np
import scipy
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from lvcm_steps.errors import StudyError
from lvcm_steps.numerics.arrays import Floats


def natural_spline(
    values: Any, df: int | None = None, knots: list[float] | None = None, _state: dict[str, Any] | None = None
) -> dict[int, Floats]:
    """R's `ns`: the same curves, with inner knots at quantiles. Column k is 1 at knot k and 0 at the other knots."""
    assert _state is not None
    values = np.asarray(values, dtype=float)
    if "knots" not in _state:
        inner = np.quantile(values, np.linspace(0, 1, (df or 1) + 1)[1:-1]) if knots is None else np.sort(knots)
        _state["knots"] = np.array([values.min(), *inner, values.max()])
    places = _state["knots"]
    if (np.diff(places) <= 0).any():
        raise StudyError("ns() has knots that coincide, or that lie outside the values. Give it fewer.")
    spline = scipy.interpolate.CubicSpline(places, np.eye(len(places)), bc_type="natural")
    inside = np.clip(values, places[0], places[-1])
    columns = spline(inside) + (values - inside)[:, None] * spline(inside, 1)
    return dict(enumerate(columns.T[1:], start=1))


R_FUNCTIONS = {
    "factor": TRANSFORMS["C"],
    "ns": stateful_transform(natural_spline),
    **{name: getattr(np, name) for name in ("sqrt", "abs", "log1p", "sin", "cos")},
}


def in_python(formula: str) -> str:
    return re.sub(r"\bas\.factor\(", "factor(", formula).replace("splines::", "")


def refuse_other_syntax(formula: str, key: str) -> None:
    plain = re.sub(r"`[^`]*`", lambda name: "`" + re.sub(r"[~|(]", " ", name[0][1:]), formula)
    if "~" in plain:
        response, _, terms = (part.strip() for part in formula.partition("~"))
        with_response = f'"response: {response}" and ' if response else ""
        raise StudyError(f'{key}: "{formula}" should be a right-hand side only. Write {with_response}"{key}: {terms}".')
    if found := re.search(r"(?<![\w)])\(([^()|]*)\|\|?([^()|]*)\)", plain):
        raise StudyError(
            f'{key}: remove "{found[0]}". Name the subjects with "subject: {found[2].strip()}", and groups of them '
            'with "cluster"; every method then allows for them. For random effects themselves, use "method: mixed" '
            f'with "random: {found[1].strip()}".'
        )
    if found := re.search(r"(?<![\w.])(?:s|te|ti)\(([^(),]*)([^()]*)\)", plain):
        name, by = found[1].strip(), re.search(r"\bby\s*=\s*([^,]+)", found[2])
        raise StudyError(
            f'{key}: "{found[0]}" is not needed for a curve in time: each term under "varying" gets one, as in '
            f'"varying: 1 + {by[1].strip() if by else "arm"}". For a curve in another covariate, write "ns({name}, 3)" '
            'under "constant".'
        )
    if found := re.search(r"(?<![\w.])offset\((.*?)\)(?=\s*(?:[-+]|$))", plain):
        raise StudyError(f'{key}: remove "{found[0]}", and give the model "offset: {found[1]}".')
