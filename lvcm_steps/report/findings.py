"""The results in plain sentences. They claim no cause, and never read "not significant" as "no effect"."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lvcm_steps.data.design.terms import INTERCEPT
from lvcm_steps.inference.cautions import stretches, worded
from lvcm_steps.report.formatting import number, p_equals, percent
from lvcm_steps.report.model_results import ModelResults


def model_findings(model: ModelResults) -> list[tuple[str, str]]:
    """A name and a few sentences for each term, contrast and joint test."""
    curves, tests, found = model.rows("curves"), model.rows("tests"), []
    for term, curve in curves[curves["kind"] != "prediction"].groupby("term", sort=False):
        p_values = tests[tests["term"] == term].set_index("hypothesis")["p_value"].dropna().to_dict()
        sentences = " ".join(_about_curve(model, curve, p_values))
        found.append((model.shown(term), sentences or "It could not be tested; see the warnings."))
    for row in model.rows("coefficients").itertuples():
        is_intercept = row.kind == "term" and row.term.partition("[")[0] == INTERCEPT
        if not is_intercept or len(model.facts.terms) == 1:
            found.append((model.shown(row.term), _about_number(model, row)))
    joint = tests[~tests["term"].isin(curves["term"]) & tests["p_value"].notna()]
    for name, rows in joint.groupby("term", sort=False):
        sentences = " ".join(_about_joint_test(model, str(name), rows.set_index("hypothesis")["p_value"].to_dict()))
        found.append((f"{model.shown(name)}, taken together", sentences))
    return found


def _about_joint_test(model: ModelResults, name: str, p_values: dict[str, float]) -> Iterator[str]:
    curves = [term for term in model.facts.terms if term.varying and ":".join(term.factors) == name]
    claims = {"zero": "of a difference", "constant": "of a change over time"}
    if curves and all("[T." in term.name for term in curves):
        claims = {"zero": "that the groups differ", "constant": "that their differences change over time"}
    elif curves:
        claims = {"zero": "that some of its curves are not zero", "constant": "that some change over time"}
    for hypothesis, p_value in p_values.items():
        verdict = "Evidence" if p_value < 1 - model.settings.level else "No clear evidence"
        yield f"{verdict} {claims.get(hypothesis, 'of a bend')} ({p_equals(p_value)})."


def _about_curve(model: ModelResults, curve: pd.DataFrame, p_values: dict[str, float]) -> Iterator[str]:
    term, kind = curve.iloc[0][["term", "kind"]]
    alpha = 1 - model.settings.level
    times = curve["time"].to_numpy()
    usable, extent = curve[curve["supported"]], float(np.ptp(times))
    # That the baseline differs from zero is no finding.
    if not (term == INTERCEPT and kind == "term"):
        claim = {"term": "an association", "derivative": "a derivative other than zero"}.get(
            kind, "a difference from zero"
        )
        zero = p_values.get("zero")
        sides = [
            f"{side} zero {worded(stretches(times, outside.to_numpy()), extent).replace(', ', ' and ')}"
            for side, outside in (("above", curve["band_lower"] > 0), ("below", curve["band_upper"] < 0))
            if outside.any()
        ]
        if zero is not None and zero >= alpha and sides:
            yield f"The test over all times together is not conclusive ({p_equals(zero)})."
        elif zero is not None:
            yield f"{'Evidence' if zero < alpha else 'No clear evidence'} of {claim} ({p_equals(zero)})."
        if sides:
            yield f"Its band lies {', and '.join(sides)}."
        elif curve["band_lower"].notna().any():
            low = number(curve["band_lower"].min())
            high = number(curve["band_upper"].max())
            yield f"Its band includes zero throughout, and reaches from {low} to {high}."
    if (constant := p_values.get("constant")) is not None and constant >= alpha:
        yield f"No clear evidence that it changes over time ({p_equals(constant)})."
    elif constant is not None:
        yield f"It changes over time ({p_equals(constant)}){_course(usable, extent)}."
    elif len(usable):
        yield f"Its change over time was not tested{_course(usable, extent)}."


def _course(usable: pd.DataFrame, extent: float) -> str:
    """The estimate at both ends, and at a peak or a trough that lies well beyond them."""
    values = usable["estimate"].to_numpy()
    if len(values) < 2:
        return ""
    ends, margin = values[[0, -1]], np.ptp(values) / 4
    places = {0, len(values) - 1}
    places |= {int(values.argmax())} if values.max() > ends.max() + margin else set()
    places |= {int(values.argmin())} if values.min() < ends.min() - margin else set()
    times = usable["time"].to_numpy()
    steps = [f"{number(values[at])} ({worded([(times[at], times[at])], extent)})" for at in sorted(places)]
    return f": the estimate goes from {' to '.join(steps)}"


def _about_number(model: ModelResults, row: Any) -> str:
    if pd.isna(row.se):
        return f"{number(row.estimate)}, but no interval can be estimated."
    said = (
        f"{number(row.estimate)} ({percent(model.settings.level)} interval {number(row.lower)} to {number(row.upper)})"
    )
    if model.scale.ratio and row.kind == "term" and row.term != INTERCEPT and max(-row.lower, row.upper) < 20:
        estimate, lower, upper = map(number, np.exp([row.estimate, row.lower, row.upper]))
        said += f"; {model.scale.ratio} {estimate} ({lower} to {upper})"
    if pd.isna(row.p_value):
        return f"{said}."
    verdict = "Evidence" if row.p_value < 1 - model.settings.level else "No clear evidence"
    return f"{said}. {verdict} of a difference from zero ({p_equals(row.p_value)})."
