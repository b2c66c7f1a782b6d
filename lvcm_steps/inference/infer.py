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
from lvcm_steps.inference.intervals import Intervals, Pointwise, limits, vaguest_telling
from lvcm_steps.inference.requests import joint_hypotheses
from lvcm_steps.inference.sampling import Readout, Sampling, combine
from lvcm_steps.inference.small_sample import Calibration
from lvcm_steps.inference.support import Support
from lvcm_steps.inference.testing import about_tests, joint_verdict, verdicts_on_curve
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.study.model import ModelSettings

ANALYSIS_TIMES = 201
"""Bands and tests use this many equally spaced times, whatever grid is reported."""
_MOST_VISITS = 60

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
    is_auto, n_subjects = settings.inference == "auto", design.units.count
    support = Support(design, fitted.readout, smoothing_chosen=is_auto and sampling.after_selection)
    curves, coefficients, tests = [], [], []
    notices = [*sampling.notices, *cautions.few_subjects(n_subjects, settings)]
    for estimand in estimands:
        intervals = Intervals(estimand, sampling, support, settings)
        if estimand.is_curve:
            whole = _at(intervals, estimand, fitted, _analysis_times(estimand, design, is_auto))
            vaguest = np.inf
            if is_auto and sampling.row_sd is not None:
                calibration = intervals.calibration(whole)
                vaguest = vaguest_telling(estimand, sampling.row_sd, whole, calibration, design)
                whole = whole.supported_up_to(vaguest, calibration)
            curves.append(_curve(estimand, intervals, fitted, whole, design, settings, vaguest))
            verdicts = verdicts_on_curve(estimand, sampling, whole, design, is_auto)
            tests += [{"term": estimand.name} | asdict(verdict) for verdict in verdicts]
            notices += cautions.unsupported(estimand.name, whole, None if estimand.axis else design)
            notices += cautions.outside_range(curves[-1]["time"], whole.times)
            notices += cautions.no_standard_error(estimand.name, whole)
        else:
            values = intervals.at(design.distinct_times[:1])
            calibration = intervals.calibration(values)
            p_value = np.full(1, np.nan) if estimand.kind == "prediction" else values.p_value(calibration)
            coefficients.append(_estimates(estimand, fitted, values, calibration, settings) | {"p_value": p_value})
            notices += cautions.wider_bootstrap(coefficients[-1])
            notices += cautions.unsupported_time(estimand, support)
            notices += cautions.no_standard_error(estimand.name, values)
    for name, members in joint_hypotheses(design, settings, estimands).items():
        each = [Intervals(member, sampling, support, settings).at(design.distinct_times[:1]) for member in members]
        tests.append({"term": name} | asdict(joint_verdict(each, sampling, n_subjects, is_auto)))
    notices += cautions.refused_tests(tests, n_subjects)
    if fitted.resamples is not None:
        notices += fitted.resamples.notices(fitted.coefficients)
    description = sampling.description + (_about_bands(settings, sampling) if curves else "")
    if any(test["term"] in curve["term"] for test in tests for curve in curves):
        description += about_tests(sampling, is_auto)
    tables = _stacked(curves), _stacked(coefficients), pd.DataFrame(tests)
    return Inference(*tables, description, tuple(dict.fromkeys(notices)))


def _analysis_times(estimand: Estimand, design: Design, is_auto: bool) -> Floats:
    """`auto` moves one onto each visit of a schedule, which may be the only times that are supported."""
    times, visits = np.linspace(*estimand.span(design), ANALYSIS_TIMES), design.distinct_times
    if is_auto and not estimand.axis and len(visits) <= _MOST_VISITS:
        times[np.rint((visits - times[0]) / (times[1] - times[0]) + 1e-6).astype(int)] = visits
    return times


def _at(intervals: Intervals, estimand: Estimand, fitted: Fitted, times: Floats) -> Pointwise:
    """The values at `times`, with nothing where the reported fit has nothing."""
    values = intervals.at(times)
    if not np.isnan(fitted.coefficients).any():
        return values
    known = ~np.isnan(combine(estimand.loadings(fitted.readout, times), fitted.coefficients))
    center, se = np.where(known, [values.center, values.se], np.nan)
    return replace(values, center=center, se=se, supported=values.supported & known)


def _curve(
    estimand: Estimand,
    intervals: Intervals,
    fitted: Fitted,
    whole: Pointwise,
    design: Design,
    settings: ModelSettings,
    vaguest: float,
) -> Columns:
    first, last = estimand.span(design)
    grid = reported_times(settings, first, last)
    # Times outside the data are computed at its edge, and then blanked: nothing is extrapolated.
    inside = within(grid, first, last)
    values = _at(intervals, estimand, fitted, np.clip(grid, first, last))
    values = replace(values, supported=values.supported & inside)
    calibration = intervals.calibration(values)
    values = values.supported_up_to(vaguest, calibration)
    band = _on_response_scale(estimand, intervals.band(values, calibration, whole))
    columns = _estimates(estimand, fitted, values, calibration, settings)
    if settings.inference == "auto":
        band = _holding(band, columns["estimate"])
    columns |= {"band_lower": band[0], "band_upper": band[1]}
    numbers = {
        name: np.where(inside, column, np.nan) for name, column in columns.items() if name not in ("term", "kind")
    }
    return columns | numbers | {"time": grid, "supported": values.supported}


def _estimates(
    estimand: Estimand, fitted: Fitted, values: Pointwise, calibration: Calibration, settings: ModelSettings
) -> Columns:
    link, shift = estimand.link, estimand.shift(values.times)
    loadings = estimand.loadings(fitted.readout, values.times)
    interval = _on_response_scale(estimand, limits(values, calibration, 1 - settings.level))
    estimate = link.mean(combine(loadings, fitted.coefficients) + shift)
    lower, upper = _holding(interval, estimate) if settings.inference == "auto" else interval
    columns = {
        "term": np.full(len(estimate), estimand.name),
        "kind": np.full(len(estimate), estimand.kind),
        "estimate": estimate,
        "se": np.maximum(values.se, values.least_se) * np.abs(link.slope(values.center)),
        "lower": lower,
        "upper": upper,
        "interval_center": link.mean(values.center),
        "df": np.where(np.isinf(calibration.df) | np.isnan(values.se), np.nan, calibration.df),
    }
    if fitted.resamples is not None:
        resampled = link.mean(fitted.resamples.values(loadings) + shift[:, None])
        columns |= summarize(np.where(np.isnan(estimate)[:, None], np.nan, resampled), settings.level)
    return columns


def _holding(bounds: Floats, estimate: Floats) -> Floats:
    """Limits around a less smoothed fit can leave the estimate out. They are then stretched to reach it."""
    return np.where(np.isnan(estimate), bounds, [np.minimum(bounds[0], estimate), np.maximum(bounds[1], estimate)])


def _on_response_scale(estimand: Estimand, bounds: Floats) -> Floats:
    if estimand.link.needs_positive_predictor:
        # A limit beyond zero is the end of the mean's range.
        bounds = np.maximum(bounds, 0)
    with np.errstate(divide="ignore"):
        return np.sort(estimand.link.mean(bounds), axis=0)


def _about_bands(settings: ModelSettings, sampling: Sampling) -> str:
    if settings.band == "sup_t" and not sampling.pointwise_only:
        return " The sup-t bands hold over all supported times at once."
    if settings.bridge is None:
        return " The Bonferroni bands hold at the supported times of the grid, not between them."
    order = ("first", "second")[settings.bridge.derivative - 1]
    return f" The Bonferroni bands hold over all supported times if the {order} derivative keeps its stated bound."


def _stacked(parts: list[Columns]) -> pd.DataFrame:
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in (parts[0] if parts else ())})
