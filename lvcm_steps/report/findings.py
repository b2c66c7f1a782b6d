"""The results in plain sentences. They claim no cause, and never read "not significant" as "no effect"."""

import numpy as np
import pandas as pd

from lvcm_steps.data.terms import INTERCEPT
from lvcm_steps.inference.cautions import stretches, worded
from lvcm_steps.report.formatting import number, p_value, percent


def model_findings(
    curves: pd.DataFrame, coefficients: pd.DataFrame, tests: pd.DataFrame, level: float, time: str
) -> list[tuple[str, str]]:
    """A name and a sentence for each term and contrast of one model."""
    found = []
    for name, curve in curves[curves["kind"] != "prediction"].groupby("term", sort=False):
        p_values = tests[tests["term"] == name].set_index("hypothesis")["p_value"].to_dict()
        found.append((name, _about_curve(curve, p_values, level, time)))
    for row in coefficients[coefficients["term"] != INTERCEPT].itertuples():
        interval = f"{percent(level)} interval {number(row.lower)} to {number(row.upper)}"
        detail = "no interval can be estimated" if pd.isna(row.se) else interval
        detail += "" if pd.isna(row.p_value) else f"; {_p(row.p_value)}"
        found.append((row.term, f"{number(row.estimate)} ({detail})."))
    return found


def _about_curve(curve: pd.DataFrame, p_values: dict[str, float], level: float, time: str) -> str:
    zero, constant = p_values.get("zero", np.nan), p_values.get("constant", np.nan)
    clauses = []
    # That the baseline differs from zero is no finding.
    if curve["term"].iloc[0] != INTERCEPT:
        if not np.isnan(zero):
            verdict = "differs from zero" if zero < 1 - level else "no clear evidence that it differs from zero"
            clauses.append(f"{verdict} ({_p(zero)})")
        times = curve["time"].to_numpy()
        for side, outside in (("above", curve["band_lower"] > 0), ("below", curve["band_upper"] < 0)):
            if outside.any():
                where = worded(stretches(times, outside.to_numpy()), float(np.ptp(times)))
                clauses.append(f"its band lies {side} zero for {time} {where}")
    if not np.isnan(constant):
        verdict = "changes over time" if constant < 1 - level else "no clear evidence of change over time"
        clauses.append(f"{verdict} ({_p(constant)})")
    return "; ".join(clauses or ["not tested"]) + "."


def _p(value: float) -> str:
    text = p_value(value)
    return f"p {text}" if text.startswith("<") else f"p = {text}"
