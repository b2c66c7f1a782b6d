"""The sampling distribution of a basis fit, for each value of `inference`."""

import numpy as np

from lvcm_steps.errors import FitError, Notice, quoted
from lvcm_steps.inference.sampling import CovarianceSpread, Sampling
from lvcm_steps.inference.small_sample import FixedDf, JackknifeDf
from lvcm_steps.methods.spline.expansion import Expander
from lvcm_steps.methods.spline.fitting import SplineFit, fit_held
from lvcm_steps.methods.spline.sizes import SizePlan
from lvcm_steps.numerics.arrays import Floats

EXTRA_SIZE = 2
"""A chosen size balances bias against variance, which leaves too much bias for an interval to cover."""

_JACKKNIFE = "leave-one-subject-out jackknife standard errors and small-sample t and F quantiles"
_IGNORES_CHOICE = " They treat the chosen sizes as known, so they are too narrow."


def sampling_of(fit: SplineFit, inference: str, expander: Expander, plan: SizePlan) -> Sampling:
    chosen = bool(plan.free) and len(plan.ladder) > 1
    caveat = _IGNORES_CHOICE if chosen else ""
    if inference == "model":
        description = (
            "Intervals and tests use model-based standard errors, which need the working covariance to be right."
        )
        spread = CovarianceSpread(fit.whitened.model_covariance())
        return Sampling(fit.expansion, fit.solution.coefficients, spread, FixedDf(), description + caveat)
    if inference == "sandwich":
        description = "Intervals and tests use sandwich standard errors and normal quantiles."
        spread = CovarianceSpread(fit.whitened.sandwich_covariance(), _lost(fit))
        return Sampling(fit.expansion, fit.solution.coefficients, spread, FixedDf(), description + caveat)
    if inference == "jackknife":
        return _jackknife(fit, f"Intervals and tests use {_JACKKNIFE}.{caveat}")
    richer = _less_smoothed(fit, expander, plan)
    sizes, reported = richer.expansion.sizes, fit.expansion.sizes
    notices: tuple[Notice, ...] = ()
    if stuck := [name for name in plan.free if sizes[name] == reported[name] < plan.ceiling]:
        message = (
            f"The data do not allow a less smoothed curve for {quoted(stuck)}, so intervals ignore smoothing bias."
        )
        notices = (Notice("not_undersmoothed", f'{message} Try "knots: quantile".'),)
    if sizes == reported:
        return _jackknife(fit, f"Intervals and tests use {_JACKKNIFE}.", notices)
    listed = ", ".join(f"{name} {size}" for name, size in sizes.items())
    description = (
        f"Estimates come from the chosen sizes; intervals, bands and tests come from a less smoothed fit ({listed}), "
        f"with {_JACKKNIFE}, so they allow for smoothing bias and are not centred on the estimate."
    )
    return _jackknife(richer, description, notices)


def _jackknife(fit: SplineFit, description: str, notices: tuple[Notice, ...] = ()) -> Sampling:
    deviations = fit.whitened.jackknife_deviations()
    spread = CovarianceSpread(deviations.T @ deviations, _lost(fit))
    return Sampling(fit.expansion, fit.solution.coefficients, spread, JackknifeDf(fit.whitened), description, notices)


def _lost(fit: SplineFit) -> Floats:
    """The directions that one subject alone informs, in which no residual is left to estimate a variance from."""
    return np.sqrt(fit.solution.scale) * fit.whitened.transform @ fit.whitened.downdate.lost


def _less_smoothed(fit: SplineFit, expander: Expander, plan: SizePlan) -> SplineFit:
    """Each chosen size raised by EXTRA_SIZE, or as far towards that as the data allow, at the fitted correlation."""

    def grown(base: SplineFit, names: tuple[str, ...], extra: int) -> SplineFit | None:
        sizes = base.expansion.sizes | {name: min(fit.expansion.sizes[name] + extra, plan.ceiling) for name in names}
        if sizes == base.expansion.sizes:
            return base
        try:
            return fit_held(expander(sizes), fit.outcome, fit.solution.whitener, base.solution.predictor)
        except FitError:
            return None

    if together := grown(fit, plan.free, EXTRA_SIZE):
        return together
    richest = fit
    for name in plan.free:
        steps = (grown(richest, (name,), extra) for extra in range(EXTRA_SIZE, 0, -1))
        richest = next(filter(None, steps), richest)
    return richest
