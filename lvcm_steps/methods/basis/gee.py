"""Generalised estimating equations on a basis expansion (Liang & Zeger 1986; Sosa & Díaz 2010)."""

from functools import cached_property

from lvcm_steps.methods.basis.by_size import BySize
from lvcm_steps.methods.basis.method import BasisMethod
from lvcm_steps.methods.common.covariance_choice import CovarianceChoice
from lvcm_steps.methods.common.outcomes import check_response, outcome_of
from lvcm_steps.numerics.equations.families import FAMILIES
from lvcm_steps.numerics.equations.links import LINKS, Link
from lvcm_steps.numerics.equations.outcome import Outcome
from lvcm_steps.study.spline_models import GeeSettings


class Gee(BasisMethod):
    settings: GeeSettings

    @property
    def link(self) -> Link:
        return LINKS[self.settings.link_name]

    @cached_property
    def smoothing(self) -> BySize:
        return BySize(self.design, self.settings)

    @property
    def covariances(self) -> CovarianceChoice:
        return CovarianceChoice.of(self.design, self.settings)

    def check(self) -> None:
        check_response(self.design, self.settings)
        super().check()

    def outcome(self, correlation: str | None) -> Outcome:
        return outcome_of(self.design, FAMILIES[self.settings.family], self.link)

    def title(self, correlation: str) -> str:
        return (
            f"Generalised estimating equations (Liang & Zeger 1986) for a {self.settings.family} response with the "
            f"{self.link.name} link and {self.covariances.phrase(correlation)}"
        )
