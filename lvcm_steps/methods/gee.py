"""Generalised estimating equations on a basis expansion (Liang & Zeger 1986; Sosa & Díaz 2010)."""

from functools import cached_property

from lvcm_steps.methods.outcomes import check_response, outcome_of
from lvcm_steps.methods.spline.method import SplineMethod
from lvcm_steps.methods.working import WorkingCorrelations
from lvcm_steps.numerics.equations.families import LINKS, Link
from lvcm_steps.numerics.equations.solving import Outcome
from lvcm_steps.study.spline_models import GeeSettings


class Gee(SplineMethod):
    settings: GeeSettings

    @property
    def link(self) -> Link:
        return LINKS[self.settings.link_name]

    @cached_property
    def outcome(self) -> Outcome:
        return outcome_of(self.design, self.settings.family, self.link.name)

    @cached_property
    def correlations(self) -> WorkingCorrelations:
        return WorkingCorrelations.of(self.design, self.settings)

    def title(self, correlation: str) -> str:
        return (
            f"Generalised estimating equations (Liang & Zeger 1986) for a {self.settings.family} response with the "
            f"{self.link.name} link and {self.correlations.describe(correlation)}"
        )

    def check(self) -> None:
        check_response(self.design, self.settings)
        super().check()
