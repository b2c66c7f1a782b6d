"""Everything that the estimating equations need to know of the rows, but for the design matrix."""

from dataclasses import dataclass, replace

import numpy as np

from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.covariances.whitening import Whitener
from lvcm_steps.numerics.equations.families import GAUSSIAN
from lvcm_steps.numerics.equations.family import Family, LatentFamily, Predicted
from lvcm_steps.numerics.equations.links import IDENTITY, Link
from lvcm_steps.numerics.groups import Groups
from lvcm_steps.numerics.refits import RowWeights
from lvcm_steps.numerics.units import Units

_NO_WEIGHT = 1e-8


@dataclass(frozen=True)
class Outcome:
    """A row's `precision` divides its variance; its `weights` multiply its equations, and say nothing of that."""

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

    def at(self, predictor: Floats) -> Predicted:
        return Predicted(self.response, predictor, self.precision, self.link)

    def fitted(self, predictor: Floats) -> Floats:
        return self.family.fitted(self.at(predictor))

    def errors(self, predictor: Floats) -> Floats:
        return self.response - self.fitted(predictor)

    def deviance(self, predictor: Floats) -> float:
        return float(self.family.deviances(self.at(predictor)).sum())

    def gaussian_loglik(self, predictor: Floats, whitener: Whitener) -> float:
        """The normal log-likelihood of the Pearson residuals under a working covariance, at the best scale.

        For an unweighted Gaussian response under independence it is −(N/2)·log(2πe·SSE/N).
        """
        pearson = self.linearize(predictor)[1]
        spread = len(pearson) * np.log(2 * np.pi * np.e * np.mean(whitener(pearson) ** 2))
        return -float(spread + whitener.log_determinant + self.family.log_variances(self.at(predictor)).sum()) / 2

    def linearize(self, predictor: Floats) -> tuple[Floats, Floats]:
        """The root working weights (dμ/dη)/SD and the Pearson residuals, at η = `predictor`."""
        return self.family.linearize(self.at(predictor))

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
        return self.link.apply(self.family.starting_means(self.response, self.link))

    def usual_predictor(self) -> Floats:
        """The same for every row."""
        is_latent = isinstance(self.family, LatentFamily)
        usual = (self.family.starting_means(self.response, self.link) if is_latent else self.response).mean()
        return np.full(len(self.response), self.link.apply(usual))
