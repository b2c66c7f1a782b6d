"""The infer stage: the `curves`, `coefficients` and `tests` tables of one model."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lvcm_steps.data.design.design import Design, within
from lvcm_steps.errors import Notice
from lvcm_steps.inference import cautions
from lvcm_steps.inference.bootstrap import Resamples, summarize
from lvcm_steps.inference.estimands import Estimand
from lvcm_steps.inference.hypotheses import Evidence, curve_tests, joint_test
from lvcm_steps.inference.intervals import Intervals, Pointwise, limits
from lvcm_steps.inference.requests import joint_hypotheses
from lvcm_steps.inference.sampling import Readout, Sampling, combine
from lvcm_steps.inference.small_sample import Calibration, FixedDf
from lvcm_steps.inference.support import Support
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.study.model import ModelSettings

ANALYSIS_TIMES = 201
"""Bands and tests use this many equally spaced times, whatever grid is reported."""

Columns = dict[str, Any]


@dataclass(frozen=True)
class Inference:
    curves: pd.DataFrame
    coefficients: pd.DataFrame
    tests: pd.DataFrame
    description: str
    notices: tuple[Notice, ...]


@dataclass(frozen=True)
class Fitted:
    """The fit whose estimates are reported, and its bootstrap if there is one."""

    readout: Readout
    coefficients: Floats
    resamples: Resamples | None


def reported_times(settings: ModelSettings, first: float, last: float) -> Floats:
    return np.linspace(first, last, settings.grid) if isinstance(settings.grid, int) else np.unique(settings.grid)


def infer(
    design: Design, settings: ModelSettings, estimands: list[Estimand], fitted: Fitted, sampling: Sampling
) -> Inference:
    support, n_subjects = Support(design, fitted.readout), design.units.count
    curves, coefficients, tests = [], [], []
    notices = [*sampling.notices, *cautions.few_subjects(n_subjects, settings)]
    for estimand in estimands:
        intervals = Intervals(estimand, sampling, support, settings)
        if estimand.is_curve:
            whole = _at(intervals, estimand, fitted, np.linspace(*estimand.span(design), ANALYSIS_TIMES))
            curves.append(_curve(estimand, intervals, fitted, whole, design, settings))
            tests += _tests(estimand, sampling, whole, design)
            notices += cautions.unsupported(estimand.name, whole)
            notices += cautions.outside_range(curves[-1]["time"], whole.times)
            notices += cautions.no_standard_error(estimand.name, whole)
        else:
            values = intervals.at(design.distinct_times[:1])
            calibration = intervals.calibration(values)
            ratio = values.center / np.where(values.se > 0, values.se, np.nan)
            p_value = np.full(1, np.nan) if estimand.kind == "prediction" else calibration.p_value(ratio)
            coefficients.append(
                _estimates(estimand, fitted, values, calibration, settings.level) | {"p_value": p_value}
            )
            notices += cautions.wider_bootstrap(coefficients[-1])
            notices += cautions.unsupported_time(estimand, support)
            notices += cautions.no_standard_error(estimand.name, values)
    for name, members in joint_hypotheses(design, settings, estimands).items():
        each = [Intervals(member, sampling, support, settings).at(design.distinct_times[:1]) for member in members]
        loadings, center, deviations = (
            np.concatenate([getattr(values, part) for values in each]) for part in ("loadings", "center", "deviations")
        )
        evidence = Evidence(center, deviations, sampling.reference.calibrate(loadings), n_subjects)
        tests.append({"term": name} | asdict(joint_test(evidence)))
    notices += cautions.refused_tests(tests, n_subjects)
    if fitted.resamples is not None:
        notices += fitted.resamples.notices(fitted.coefficients)
    description = sampling.description + (_about_bands(settings, sampling) if curves else "")
    if not isinstance(sampling.reference, FixedDf) and any(
        test["term"] in curve["term"] for test in tests for curve in curves
    ):
        description += " The tests of curves use an ANOVA-type statistic (Brunner, Dette & Munk 1997)."
    tables = _stacked(curves), _stacked(coefficients), pd.DataFrame(tests)
    return Inference(*tables, description, tuple(dict.fromkeys(notices)))


def _at(intervals: Intervals, estimand: Estimand, fitted: Fitted, times: Floats) -> Pointwise:
    """The values at `times`, with nothing where the reported fit has nothing."""
    values = intervals.at(times)
    if not np.isnan(fitted.coefficients).any():
        return values
    known = ~np.isnan(combine(estimand.loadings(fitted.readout, times), fitted.coefficients))
    center, se = np.where(known, [values.center, values.se], np.nan)
    return replace(values, center=center, se=se, supported=values.supported & known)


def _curve(
    estimand: Estimand, intervals: Intervals, fitted: Fitted, whole: Pointwise, design: Design, settings: ModelSettings
) -> Columns:
    first, last = estimand.span(design)
    grid = reported_times(settings, first, last)
    # Times outside the data are computed at its edge, and then blanked: nothing is extrapolated.
    inside = within(grid, first, last)
    values = _at(intervals, estimand, fitted, np.clip(grid, first, last))
    values = replace(values, supported=values.supported & inside)
    calibration = intervals.calibration(values)
    band = _on_response_scale(estimand, intervals.band(values, calibration, whole))
    columns = _estimates(estimand, fitted, values, calibration, settings.level)
    columns |= {"band_lower": band[0], "band_upper": band[1]}
    numbers = {
        name: np.where(inside, column, np.nan) for name, column in columns.items() if name not in ("term", "kind")
    }
    return columns | numbers | {"time": grid, "supported": values.supported}


def _estimates(
    estimand: Estimand, fitted: Fitted, values: Pointwise, calibration: Calibration, level: float
) -> Columns:
    link, shift = estimand.link, estimand.shift(values.times)
    loadings = estimand.loadings(fitted.readout, values.times)
    lower, upper = _on_response_scale(estimand, limits(values, calibration, 1 - level))
    estimate = link.mean(combine(loadings, fitted.coefficients) + shift)
    columns = {
        "term": np.full(len(estimate), estimand.name),
        "kind": np.full(len(estimate), estimand.kind),
        "estimate": estimate,
        "se": values.se * np.abs(link.slope(values.center)),
        "lower": lower,
        "upper": upper,
        "interval_center": link.mean(values.center),
        "df": np.where(np.isinf(calibration.df) | np.isnan(values.se), np.nan, calibration.df),
    }
    if fitted.resamples is not None:
        resampled = link.mean(fitted.resamples.values(loadings) + shift[:, None])
        columns |= summarize(np.where(np.isnan(estimate)[:, None], np.nan, resampled), level)
    return columns


def _on_response_scale(estimand: Estimand, bounds: Floats) -> Floats:
    if estimand.link.needs_positive_predictor:
        # A limit beyond zero is the end of the mean's range.
        bounds = np.maximum(bounds, 0)
    with np.errstate(divide="ignore"):
        return np.sort(estimand.link.mean(bounds), axis=0)


def _tests(estimand: Estimand, sampling: Sampling, whole: Pointwise, design: Design) -> list[Columns]:
    usable = whole.usable
    if estimand.kind == "prediction" or sampling.pointwise_only or usable.sum() < 3:
        return []
    # Every other time is as good, and half the work.
    usable = usable & (np.cumsum(usable) % 2 == 1) if usable.sum() > 100 else usable
    times, calibration = whole.times[usable], sampling.reference.calibrate(whole.loadings[usable])
    evidence = Evidence(whole.center[usable], whole.deviations[usable], calibration, design.units.count)
    shapes = estimand.shapes(sampling.readout, design, times)
    found = curve_tests(evidence, times, shapes, sampling.after_selection)
    return [{"term": estimand.name} | asdict(test) for test in found]


def _about_bands(settings: ModelSettings, sampling: Sampling) -> str:
    if settings.band == "sup_t" and not sampling.pointwise_only:
        return " The sup-t bands hold over all supported times at once."
    if settings.bridge is None:
        return " The Bonferroni bands hold at the supported times of the grid, not between them."
    order = ("first", "second")[settings.bridge.derivative - 1]
    return f" The Bonferroni bands hold over all supported times if the {order} derivative keeps its stated bound."


def _stacked(parts: list[Columns]) -> pd.DataFrame:
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in (parts[0] if parts else ())})
