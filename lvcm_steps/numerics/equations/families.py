"""The families of responses (Liang & Zeger 1986). All that differs between them is here."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import scipy
from scipy.special import ndtr, xlogy

from lvcm_steps.numerics.arrays import Flags, Floats


@dataclass(frozen=True)
class Fault:
    """Rows whose response, or whose trials, the family cannot have. `problem` follows the value in a sentence."""

    rows: Flags
    problem: str
    in_trials: bool = False


@dataclass(frozen=True)
class Family(ABC):
    """Var(y) = scale · variance(μ) / precision. A subclass's fields are its parameters, which `fitted_to` estimates."""

    name: ClassVar[str]
    lower: ClassVar[float] = -np.inf
    upper: ClassVar[float] = np.inf
    """Means lie strictly between these."""
    canonical_link: ClassVar[str | None] = None
    """The link whose slope equals the variance, and so need not be computed."""
    is_normal: ClassVar[bool] = False
    can_be_separated: ClassVar[bool] = False
    """Whether a response can lie on the edge of the means' range, which only an infinite predictor fits."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def deviance(self, response: Floats, mean: Floats) -> Floats:
        """−2 times each row's quasi-likelihood."""

    @abstractmethod
    def draw(self, mean: Floats, errors: Floats, error_sd: float, dispersion: float) -> Floats:
        """Simulated responses, which take their correlation from the normal `errors`."""

    def faults(self, response: Floats, trials: Floats | None) -> Iterator[Fault]:
        return iter(())

    def fitted_to(self, response: Floats, mean: Floats, precision: Floats) -> Self:
        """The family with its parameters estimated, given the means."""
        return self

    def event_counts(self, response: Floats, trials: Floats | None) -> dict[str, float]:
        """The totals whose smallness limits what can be estimated, by what each counts."""
        return {}

    def has_unit_scale(self, response: Floats) -> bool:
        """Whether the mean settles the variance, so that the scale is known to be 1."""
        return False

    def holds(self, mean: Floats) -> bool:
        return bool(mean.min() > self.lower and mean.max() < self.upper)


class Gaussian(Family):
    name = "gaussian"
    is_normal = True

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def deviance(self, response: Floats, mean: Floats) -> Floats:
        return (response - mean) ** 2

    def draw(self, mean: Floats, errors: Floats, error_sd: float, dispersion: float) -> Floats:
        return mean + errors


class Binomial(Family):
    name = "binomial"
    lower, upper = 0, 1
    canonical_link = "logit"
    can_be_separated = True

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def deviance(self, response: Floats, mean: Floats) -> Floats:
        return 2 * (xlogy(response, response / mean) + xlogy(1 - response, (1 - response) / (1 - mean)))

    def draw(self, mean: Floats, errors: Floats, error_sd: float, dispersion: float) -> Floats:
        return (ndtr(errors / error_sd) > 1 - mean).astype(float)

    def faults(self, response: Floats, trials: Floats | None) -> Iterator[Fault]:
        if trials is None:
            problem = 'but a binomial response is 0 or 1. Recode it, or give "trials" if it counts events.'
            yield Fault(~np.isin(response, (0, 1)), problem)
        else:
            yield Fault(trials % 1 != 0, "but trials are whole numbers. Correct it.", in_trials=True)
            problem = 'but events are a whole number from 0 to "{trials}". Correct it.'
            yield Fault(~_is_count(response) | (response > trials), problem)

    def event_counts(self, response: Floats, trials: Floats | None) -> dict[str, float]:
        total = len(response) if trials is None else trials.sum()
        return {"event": float(response.sum()), "non-event": float(total - response.sum())}

    def has_unit_scale(self, response: Floats) -> bool:
        return bool(np.isin(response, (0, 1)).all())


class Poisson(Family):
    name = "poisson"
    lower = 0
    canonical_link = "log"
    can_be_separated = True

    def variance(self, mean: Floats) -> Floats:
        return mean

    def deviance(self, response: Floats, mean: Floats) -> Floats:
        return 2 * (xlogy(response, response / mean) - response + mean)

    def draw(self, mean: Floats, errors: Floats, error_sd: float, dispersion: float) -> Floats:
        if dispersion == 1:
            return scipy.stats.poisson.ppf(ndtr(errors / error_sd), mean)
        return scipy.stats.nbinom.ppf(ndtr(errors / error_sd), mean / (dispersion - 1), 1 / dispersion)

    def faults(self, response: Floats, trials: Floats | None) -> Iterator[Fault]:
        problem = 'but a poisson response is a count. Correct it; for a rate, model the count with an "offset".'
        yield Fault(~_is_count(response), problem)

    def event_counts(self, response: Floats, trials: Floats | None) -> dict[str, float]:
        return {"event": float(response.sum())}


class Gamma(Family):
    name = "gamma"
    lower = 0

    def variance(self, mean: Floats) -> Floats:
        return mean**2

    def deviance(self, response: Floats, mean: Floats) -> Floats:
        return 2 * (response / mean - 1 - np.log(response / mean))

    def draw(self, mean: Floats, errors: Floats, error_sd: float, dispersion: float) -> Floats:
        return scipy.stats.gamma.ppf(ndtr(errors / error_sd), 1 / dispersion, scale=mean * dispersion)

    def faults(self, response: Floats, trials: Floats | None) -> Iterator[Fault]:
        yield Fault(response <= 0, "but a gamma response is positive. Correct it, or choose another family.")


def _is_count(values: Floats) -> Flags:
    return (values >= 0) & (values % 1 == 0)


GAUSSIAN = Gaussian()
FAMILIES: dict[str, Family] = {family.name: family for family in (GAUSSIAN, Binomial(), Poisson(), Gamma())}
