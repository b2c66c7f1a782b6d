"""The sampling distribution of a basis fit, for each value of `inference`."""

from dataclasses import replace

from lvcm_steps.errors import FitError
from lvcm_steps.inference.sampling import (
    IGNORES_CHOICE,
    JACKKNIFE,
    SANDWICH,
    CovarianceSpread,
    Readout,
    Sampling,
    less_smoothed_wording,
)
from lvcm_steps.inference.small_sample import FixedDf, JackknifeDf
from lvcm_steps.methods.spline.expansion import Expander
from lvcm_steps.methods.spline.fitting import SplineFit, fit_held
from lvcm_steps.methods.spline.sizes import SizePlan
from lvcm_steps.methods.spline.wording import not_undersmoothed
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.equations.whitened_fit import WhitenedFit

EXTRA_SIZE = 2
"""A chosen size balances bias against variance, which leaves too much bias for an interval to cover."""


def less_smoothed_freedom(freedom: float) -> float:
    """The same step for a penalised curve, which needs more of it since all its components are shrunk."""
    return 1.25 * max(freedom, 3) + EXTRA_SIZE


def sampling_as_fitted(
    readout: Readout, coefficients: Floats, fit: WhitenedFit, inference: str, chosen: bool = False
) -> Sampling:
    """Around the fit itself. `auto` is the jackknife."""
    caveat = IGNORES_CHOICE if chosen else ""
    if inference == "model":
        said = "Intervals and tests use model-based standard errors, which need the assumed covariance to be right."
        return Sampling(readout, coefficients, CovarianceSpread(fit.model_covariance()), FixedDf(), said + caveat)
    if inference == "sandwich":
        spread = CovarianceSpread(fit.sandwich_covariance, fit.lost)
        return Sampling(readout, coefficients, spread, FixedDf(), SANDWICH + caveat)
    spread = CovarianceSpread(fit.jackknife.deviations.T @ fit.jackknife.deviations, fit.lost)
    said = f"Intervals and tests use {JACKKNIFE}.{caveat}"
    return Sampling(readout, coefficients, spread, JackknifeDf(fit), said, after_selection=chosen)


def sampling_of(fit: SplineFit, inference: str, expander: Expander, plan: SizePlan) -> Sampling:
    if inference != "auto":
        chosen = bool(plan.free) and len(plan.ladder) > 1
        return sampling_as_fitted(fit.expansion, fit.solution.coefficients, fit.whitened, inference, chosen)
    richer = _less_smoothed(fit, expander, plan)
    sizes, reported = richer.expansion.sizes, fit.expansion.sizes
    sampling = sampling_as_fitted(richer.expansion, richer.solution.coefficients, richer.whitened, inference)
    if stuck := [name for name in plan.free if sizes[name] == reported[name] < plan.ceiling]:
        sampling = replace(sampling, notices=(not_undersmoothed(stuck, 'Try "knots: quantile".'),))
    if sizes == reported:
        return sampling
    listed = ", ".join(f"{name} {size}" for name, size in sizes.items())
    return replace(sampling, description=less_smoothed_wording(f"sizes {listed}"), after_selection=True)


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
