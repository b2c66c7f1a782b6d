"""Penalised splines with a penalty for each term (Hoover, Rice, Wu & Yang 1998), for any family and correlation."""

from functools import cached_property

from lvcm_steps.methods.basis.by_penalty import ByPenalty
from lvcm_steps.methods.basis.method import BasisMethod
from lvcm_steps.methods.common.covariance_choice import CovarianceChoice
from lvcm_steps.methods.common.outcomes import check_response, outcome_of
from lvcm_steps.methods.common.proposals import is_correlated
from lvcm_steps.numerics.equations.families import FAMILIES
from lvcm_steps.numerics.equations.links import LINKS, Link
from lvcm_steps.numerics.equations.outcome import Outcome
from lvcm_steps.study.spline_models import PenalizedSettings


class Penalized(BasisMethod):
    settings: PenalizedSettings

    @property
    def link(self) -> Link:
        return LINKS[self.settings.link_name]

    @cached_property
    def smoothing(self) -> ByPenalty:
        return ByPenalty(self.design, self.settings)

    @property
    def covariances(self) -> CovarianceChoice:
        return CovarianceChoice.of(self.design, self.settings)

    def check(self) -> None:
        check_response(self.design, self.settings)
        super().check()

    def outcome(self, correlation: str | None) -> Outcome:
        weighting = "measurement" if correlation is None else self._weighting(correlation)
        return outcome_of(self.design, FAMILIES[self.settings.family], self.link, weighting)

    def title(self, correlation: str) -> str:
        return (
            f"Penalised natural cubic splines (Hoover, Rice, Wu & Yang 1998) with {len(self.smoothing.basis.knots)} "
            f"knots, for a {self.settings.family} response with the {self.link.name} link, equal weight for each "
            f"{self._weighting(correlation)} and {self.covariances.phrase(correlation)}"
        )

    def _weighting(self, correlation: str) -> str:
        if self.settings.weighting != "auto":
            return self.settings.weighting
        # A working correlation already discounts the rows of a long subject.
        return "measurement" if is_correlated(correlation) else "subject"
