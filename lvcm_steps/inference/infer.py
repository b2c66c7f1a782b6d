"""The infer stage: the `curves`, `coefficients` and `tests` tables of one model."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lvcm_steps.data.design import Design
from lvcm_steps.errors import Notice
from lvcm_steps.inference import cautions
from lvcm_steps.inference.bootstrap import Resamples, summarize
from lvcm_steps.inference.estimands import Estimand
from lvcm_steps.inference.hypotheses import curve_tests
from lvcm_steps.inference.intervals import Intervals, Pointwise, limits, p_values
from lvcm_steps.inference.sampling import Readout, Sampling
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


def infer(
    design: Design, settings: ModelSettings, estimands: list[Estimand], fitted: Fitted, sampling: Sampling
) -> Inference:
    first, last = design.distinct_times[[0, -1]]
    grid = np.linspace(first, last, settings.grid) if isinstance(settings.grid, int) else np.unique(settings.grid)
    analysis_times = np.linspace(first, last, ANALYSIS_TIMES)
    support = Support(design, fitted.readout)
    curves, coefficients, tests = [], [], []
    notices = [*sampling.notices, *cautions.few_subjects(design.subjects.count, settings)]
    for estimand in estimands:
        intervals = Intervals(estimand, sampling, support, settings)
        # Times outside the data are computed at its edge, and blanked below: nothing is extrapolated.
        values = intervals.at(np.clip(grid, first, last) if estimand.is_curve else np.array([first]))
        if estimand.is_curve:
            values = replace(values, supported=values.supported & design.within_range(grid))
        calibration = intervals.calibration(values)
        numbers = _estimates(estimand, fitted, values, calibration, settings.level)
        label = {"term": estimand.name, "kind": estimand.kind}
        if estimand.is_curve:
            whole = intervals.at(analysis_times)
            band = _on_response_scale(estimand, intervals.band(values, calibration, whole))
            inside = design.within_range(grid)
            numbers |= {"band_lower": band[0], "band_upper": band[1]}
            numbers = {name: np.where(inside, column, np.nan) for name, column in numbers.items()}
            curves.append(pd.DataFrame(label | {"time": grid} | numbers | {"supported": values.supported}))
            tests += _tests(estimand, sampling, whole, design)
            notices += cautions.unsupported(estimand.name, whole)
        else:
            p_value = np.nan if estimand.kind == "prediction" else p_values(values, calibration)
            coefficients.append(pd.DataFrame(label | numbers | {"p_value": p_value}))
            notices += cautions.unsupported_time(estimand, support)
        notices += cautions.no_standard_error(estimand.name, values)
    if curves:
        notices += cautions.outside_range(grid, design)
    notices += cautions.refused_tests(tests, design.subjects.count)
    if fitted.resamples is not None:
        notices += fitted.resamples.notices()
    description = sampling.description + (_about_bands(settings) if curves else "")
    return Inference(_stacked(curves), _stacked(coefficients), pd.DataFrame(tests), description, tuple(notices))


def _estimates(
    estimand: Estimand, fitted: Fitted, values: Pointwise, calibration: tuple[Floats, Floats], level: float
) -> Columns:
    link, shift = estimand.link, estimand.shift(values.times)
    loadings = estimand.loadings(fitted.readout, values.times)
    lower, upper = _on_response_scale(estimand, limits(values, calibration, 1 - level))
    columns = {
        "estimate": link.mean(loadings @ fitted.coefficients + shift),
        "se": values.se * np.abs(link.slope(values.center)),
        "lower": lower,
        "upper": upper,
        "interval_center": link.mean(values.center),
        "df": np.where(np.isinf(calibration[1]) | np.isnan(values.se), np.nan, calibration[1]),
    }
    if fitted.resamples is not None:
        columns |= summarize(link.mean(fitted.resamples.values(loadings) + shift[:, None]), level)
    return columns


def _on_response_scale(estimand: Estimand, bounds: Floats) -> Floats:
    if estimand.link.name in ("inverse", "sqrt"):
        # These links hold for a positive predictor only; a limit beyond that is the end of the mean's range.
        bounds = np.maximum(bounds, 0)
    with np.errstate(divide="ignore"):
        return np.sort(estimand.link.mean(bounds), axis=0)


def _tests(estimand: Estimand, sampling: Sampling, whole: Pointwise, design: Design) -> list[Columns]:
    if estimand.kind == "prediction" or whole.usable.sum() < 3:
        return []
    times = whole.times[whole.usable]
    shapes = estimand.shapes(sampling.readout, design, times)
    loadings, shift = whole.loadings[whole.usable], estimand.shift(times)
    found = curve_tests(sampling, loadings, shift, shapes, times, design.subjects.count)
    return [{"term": estimand.name} | asdict(test) for test in found]


def _about_bands(settings: ModelSettings) -> str:
    if settings.band == "sup_t":
        return " The sup-t bands hold over all supported times at once."
    if settings.bridge is None:
        return " The Bonferroni bands hold at the supported times of the grid, not between them."
    order = ("first", "second")[settings.bridge.derivative - 1]
    return f" The Bonferroni bands hold over all supported times if the {order} derivative keeps its stated bound."


def _stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
