"""Everything that the estimating equations need to know of the rows, but for the design matrix."""

from dataclasses import dataclass, replace

import numpy as np

from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.covariances.whitening import Whitener
from lvcm_steps.numerics.equations.families import GAUSSIAN, Family
from lvcm_steps.numerics.equations.links import IDENTITY, Link
from lvcm_steps.numerics.groups import Groups
from lvcm_steps.numerics.refits import RowWeights
from lvcm_steps.numerics.units import Units

_NO_WEIGHT = 1e-8


@dataclass(frozen=True)
class Outcome:
    """Var(y) = scale · family.variance(μ) / precision."""

    units: Units
    response: Floats
    offset: Floats
    precision: Floats
    weights: RowWeights
    family: Family
    link: Link

    @property
    def subjects(self) -> Groups:
        return self.units.subjects

    @property
    def is_linear(self) -> bool:
        return self.family.is_normal and self.link is IDENTITY

    @property
    def has_unit_scale(self) -> bool:
        return self.family.has_unit_scale(self.response)

    def errors(self, predictor: Floats) -> Floats:
        return self.response - self.link.mean(predictor)

    def deviance(self, predictor: Floats) -> float:
        return float(self.precision @ self.family.deviance(self.response, self.link.mean(predictor)))

    def gaussian_loglik(self, predictor: Floats, whitener: Whitener) -> float:
        """The normal log-likelihood of the Pearson residuals under a working covariance, at the best scale.

        For an unweighted Gaussian response under independence it is −(N/2)·log(2πe·SSE/N).
        """
        pearson = self.linearize(predictor)[1]
        variance = self.family.variance(self.link.mean(predictor))
        spread = len(pearson) * np.log(2 * np.pi * np.e * np.mean(whitener(pearson) ** 2))
        return -float(spread + whitener.log_determinant + np.log(variance / self.precision).sum()) / 2

    def linearize(self, predictor: Floats) -> tuple[Floats, Floats]:
        """The root working weights (dμ/dη)/SD and the Pearson residuals, at η = `predictor`."""
        mean = self.link.mean(predictor)
        variance = self.family.variance(mean)
        inverse_sd = np.sqrt(self.precision / variance)
        slope = variance if self.link.name == self.family.canonical_link else self.link.slope(predictor)
        return slope * inverse_sd, (self.response - mean) * inverse_sd

    def linear_near(self, predictor: Floats) -> "Outcome":
        """The weighted linear model that one scoring step from `predictor` solves."""
        if self.is_linear:
            return self
        root_weight, pearson = self.linearize(predictor)
        response = predictor + pearson / root_weight
        return replace(self, response=response, precision=root_weight**2, family=GAUSSIAN, link=IDENTITY)

    def admits(self, predictor: Floats) -> bool:
        """Whether every mean is inside the family's range."""
        deciding = np.array([predictor.min(), predictor.max()]) if self.link.is_monotone else predictor
        with np.errstate(all="ignore"):
            return self.family.holds(self.link.mean(deciding))

    def predicts_some_exactly(self, root_weight: Floats) -> bool:
        """Whether rows have lost their weight to an infinite predictor. At a link's finite edge the weights grow."""
        return self.family.can_be_separated and bool(np.min(root_weight**2 / self.precision) < _NO_WEIGHT)

    def starting_predictor(self) -> Floats:
        """Halfway from each response to their mean, which is inside the range of any family and link."""
        response = self.response if self.is_linear else np.maximum(self.response, 0)
        return self.link.apply((response + response.mean()) / 2)
