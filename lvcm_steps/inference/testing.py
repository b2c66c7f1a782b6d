"""Which test each hypothesis gets, and the evidence that it is given."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from lvcm_steps.data.design.design import Design
from lvcm_steps.inference.estimands import Estimand
from lvcm_steps.inference.hypotheses import Evidence, Verdict, curve_tests, joint_test, wald_statistic
from lvcm_steps.inference.intervals import Pointwise
from lvcm_steps.inference.nested_tests import TestedCurve, closed, combined, nested_tests
from lvcm_steps.inference.sampling import Sampling, combine
from lvcm_steps.inference.small_sample import FixedDf, SandwichDf

_MOST_TIMES = 100
_QUANTILE_TIMES = 41


def verdicts_on_curve(
    estimand: Estimand, sampling: Sampling, whole: Pointwise, design: Design, is_auto: bool
) -> list[Verdict]:
    usable = whole.usable
    if estimand.kind == "prediction" or sampling.pointwise_only or usable.sum() < (1 if sampling.for_tests else 3):
        return []
    if is_auto and not isinstance(sampling.reference, FixedDf):
        return list(closed(_nested(estimand, sampling.for_tests or sampling, whole, design)))
    # Every other time is as good, and half the work.
    usable = usable & (np.cumsum(usable) % 2 == 1) if usable.sum() > _MOST_TIMES else usable
    times, calibration = whole.times[usable], sampling.reference.calibrate(whole.loadings[usable])
    evidence = Evidence(whole.center[usable], whole.deviations[usable], calibration, design.units.count)
    shapes = estimand.shapes(sampling.readout, design, times)
    verdicts = list(curve_tests(evidence, times, shapes, sampling.after_selection))
    return list(closed(verdicts)) if is_auto else verdicts


def _nested(estimand: Estimand, sampling: Sampling, whole: Pointwise, design: Design) -> list[Verdict]:
    # Weighted by their precision, the times that few subjects inform can stay in, and none is wasted.
    is_weighted = isinstance(sampling.reference, SandwichDf)
    times, distinct = whole.times[whole.usable], design.distinct_times
    if is_weighted and not estimand.axis:
        times = np.sort(np.append(whole.times[::5], np.quantile(distinct, np.linspace(0, 1, _QUANTILE_TIMES))))
    loadings = np.nan_to_num(estimand.loadings(sampling.readout, times))
    values = combine(loadings, sampling.coefficients) + estimand.shift(times)
    ranks = times if estimand.axis else np.interp(times, distinct, np.linspace(0, 1, len(distinct)))
    curve = TestedCurve(sampling, times, ranks, values, loadings, design.units.count)
    return list(nested_tests(curve, estimand.shapes(sampling.readout, design, times)))


def joint_verdict(each: Sequence[Pointwise], sampling: Sampling, n_units: int, is_auto: bool) -> Verdict:
    """That several numbers are all zero. If the units are too few for one test, `auto` combines a test of each."""

    def wald(members: Sequence[Pointwise]) -> Verdict:
        calibration = sampling.reference.calibrate(np.concatenate([member.loadings for member in members]))
        values = np.concatenate([member.center for member in members])
        deviations = np.concatenate([member.deviations for member in members])
        return joint_test(Evidence(values, deviations, calibration, n_units))

    verdict = wald(each)
    if is_auto and np.isnan(verdict.p_value) and all(member.se[0] > 0 for member in each):
        verdict = combined([verdict, *(wald([member]) for member in each)])
    if sampling.floor is None or np.isnan(verdict.p_value):
        return verdict
    floor = sampling.floor.deviations(np.concatenate([member.loadings for member in each]))
    at_floor = chdtrc(len(each), wald_statistic(np.concatenate([member.center for member in each]), floor))
    return replace(verdict, p_value=float(np.fmax(verdict.p_value, at_floor)))


def about_tests(sampling: Sampling, is_auto: bool) -> str:
    if isinstance(sampling.reference, FixedDf):
        return ""
    if not is_auto:
        return " The tests of curves use an ANOVA-type statistic (Brunner, Dette & Munk 1997)."
    return (
        " The tests of curves combine Wald tests against nested shapes by Cauchy's rule (Liu & Xie 2020); a curve is "
        "found to change only if it is found not to be zero, and to bend only if it is found to change."
    )
