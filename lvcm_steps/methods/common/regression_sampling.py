"""The sampling distribution of a regression, for each value of `inference`."""

from dataclasses import replace

from lvcm_steps.inference.sampling import CovarianceSpread, Readout, Sampling
from lvcm_steps.inference.small_sample import FixedDf, JackknifeDf
from lvcm_steps.methods.common.regression import Regression
from lvcm_steps.methods.common.wording import BY_INFERENCE, IGNORES_CHOICE, less_smoothed_wording


def sampling_as_fitted(fit: Regression, readout: Readout, inference: str, smoothing_chosen: bool = False) -> Sampling:
    """Around the fit itself. `auto` is the jackknife."""
    whitened, coefficients = fit.whitened, fit.solution.coefficients
    description = BY_INFERENCE[inference] + (IGNORES_CHOICE if smoothing_chosen else "")
    if inference == "model":
        spread = CovarianceSpread(whitened.model_covariance(fit.scale))
        return Sampling(readout, coefficients, spread, FixedDf(), description)
    unknown = whitened.sole_directions(fit.scale)
    if inference == "sandwich":
        spread = CovarianceSpread(whitened.sandwich_covariance(), unknown)
        return Sampling(readout, coefficients, spread, FixedDf(), description)
    deviations = whitened.jackknife.deviations
    spread = CovarianceSpread(deviations.T @ deviations, unknown)
    return Sampling(readout, coefficients, spread, JackknifeDf(whitened), description, after_selection=smoothing_chosen)


def sampling_of_less_smoothed(richer: Regression, readout: Readout, how: str) -> Sampling:
    sampling = sampling_as_fitted(richer, readout, "auto")
    return replace(sampling, description=less_smoothed_wording(how), after_selection=True)
