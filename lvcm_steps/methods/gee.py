"""Generalised estimating equations on a basis expansion (Liang & Zeger 1986; Sosa & Díaz 2010)."""

from functools import cached_property

import numpy as np

from lvcm_steps.errors import StudyError
from lvcm_steps.methods.spline.method import SplineMethod
from lvcm_steps.methods.spline.working import WorkingCorrelations
from lvcm_steps.numerics.estimating_equations import Outcome
from lvcm_steps.numerics.families import FAMILIES, LINKS, Link
from lvcm_steps.study.spline_models import GeeSettings


class Gee(SplineMethod):
    settings: GeeSettings

    @property
    def link(self) -> Link:
        return LINKS[self.settings.link_name]

    @cached_property
    def outcome(self) -> Outcome:
        design, ones = self.design, np.ones(self.design.subjects.n_rows)
        trials = design.inputs.get("trials", ones)
        return Outcome(
            subjects=design.subjects,
            response=design.response / trials,
            offset=design.inputs.get("offset", 0 * ones),
            precision=design.inputs.get("weights", ones) * trials,
            emphasis=np.ones(design.subjects.count),
            family=FAMILIES[self.settings.family],
            link=self.link,
        )

    @cached_property
    def correlations(self) -> WorkingCorrelations:
        settings = self.settings
        return WorkingCorrelations(self.design, settings.correlation, settings.distance, settings.rho, settings.m or 1)

    def title(self, correlation: str) -> str:
        return (
            f"Generalised estimating equations for a {self.settings.family} response with the {self.link.name} link "
            f"and the {correlation} working correlation"
        )

    def check(self) -> None:
        self._check_response()
        super().check()

    def _check_response(self) -> None:
        design, settings = self.design, self.settings
        name, response = settings.response, design.response
        not_count = (response < 0) | (response % 1 != 0)
        if settings.trials is not None:
            trials = design.inputs["trials"]
            design.refuse_rows(trials % 1 != 0, settings.trials, trials, "but trials are whole numbers. Correct it.")
            problem = f'but events are a whole number from 0 to "{settings.trials}". Correct it.'
            design.refuse_rows(not_count | (response > trials), name, response, problem)
        elif settings.family == "binomial":
            problem = 'but a binomial response is 0 or 1. Recode it, or give "trials" if it counts events.'
            design.refuse_rows(~np.isin(response, (0, 1)), name, response, problem)
        elif settings.family == "poisson":
            problem = 'but a poisson response is a count. Correct it; for a rate, model the count with an "offset".'
            design.refuse_rows(not_count, name, response, problem)
        elif settings.family == "gamma":
            problem = "but a gamma response is positive. Correct it, or choose another family."
            design.refuse_rows(response <= 0, name, response, problem)
        elif self.link.name != "identity" and response.mean() <= 0:
            raise StudyError(f'the {self.link.name} link needs a positive mean, which "{name}" does not have.')
        if settings.trials is not None and np.ptp(self.outcome.response) == 0:
            raise StudyError(f'"{name}" is the same share of "{settings.trials}" in every row used.')
