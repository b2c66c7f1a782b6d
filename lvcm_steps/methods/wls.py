"""Weighted least squares on a basis expansion (Huang, Wu & Zhou 2002)."""

from functools import cached_property

import numpy as np

from lvcm_steps.methods.spline.method import SplineMethod
from lvcm_steps.methods.spline.working import WorkingCorrelations
from lvcm_steps.numerics.estimating_equations import Outcome
from lvcm_steps.numerics.families import FAMILIES
from lvcm_steps.study.spline_models import WlsSettings


class Wls(SplineMethod):
    settings: WlsSettings

    @cached_property
    def outcome(self) -> Outcome:
        design, subjects = self.design, self.design.subjects
        by_subject = self.settings.weighting == "subject"
        return Outcome(
            subjects=subjects,
            response=design.response,
            offset=np.zeros(subjects.n_rows),
            precision=design.inputs.get("weights", np.ones(subjects.n_rows)),
            emphasis=subjects.sizes.mean() / subjects.sizes if by_subject else np.ones(subjects.count),
            family=FAMILIES["gaussian"],
            link=self.link,
        )

    @cached_property
    def correlations(self) -> WorkingCorrelations:
        return WorkingCorrelations(self.design, "independence")

    def title(self, correlation: str) -> str:
        return f"Weighted least squares, with equal weight for each {self.settings.weighting}"
