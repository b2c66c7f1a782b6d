"""Weighted least squares on a basis expansion (Huang, Wu & Zhou 2002)."""

from functools import cached_property

from lvcm_steps.methods.outcomes import outcome_of
from lvcm_steps.methods.spline.method import SplineMethod
from lvcm_steps.methods.working import WorkingCorrelations
from lvcm_steps.numerics.equations.solving import Outcome
from lvcm_steps.study.spline_models import WlsSettings


class Wls(SplineMethod):
    settings: WlsSettings

    @cached_property
    def outcome(self) -> Outcome:
        return outcome_of(self.design, weighting=self.settings.weighting)

    @cached_property
    def correlations(self) -> WorkingCorrelations:
        return WorkingCorrelations(self.design, "independence")

    def title(self, correlation: str) -> str:
        return f"Weighted least squares (Huang, Wu & Zhou 2002), with equal weight for each {self.settings.weighting}"
