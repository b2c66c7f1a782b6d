"""Multilevel models for functions of proportions, by iterative GLS (Castells, Ojeda & Montero 2010)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lvcm_steps.data.design.prepare_proportions import ABSORBED
from lvcm_steps.errors import Notice, StudyError
from lvcm_steps.inference.estimands import Estimand
from lvcm_steps.inference.sampling import Readout, Sampling
from lvcm_steps.methods.common.outcomes import outcome_of
from lvcm_steps.methods.common.regression import Regression
from lvcm_steps.methods.common.regression_sampling import floored, sampling_as_fitted
from lvcm_steps.methods.exhibits.forest import forest
from lvcm_steps.methods.mixed.group_problem import GroupProblem
from lvcm_steps.methods.mixed.random_effects import boundary_notices
from lvcm_steps.methods.protocol import Method, Stored
from lvcm_steps.methods.results import Criteria, Details, Parameter, Summary, Tuning
from lvcm_steps.numerics.arrays import Counts, Floats
from lvcm_steps.numerics.equations.equations import Equations, Solution
from lvcm_steps.numerics.equations.links import LINKS, Link
from lvcm_steps.numerics.equations.row_blocks import RowBlocks
from lvcm_steps.numerics.likelihoods.igls import LEAST_LEVEL_ONE, Step
from lvcm_steps.numerics.refits import Refits, attempt_each
from lvcm_steps.study.likelihood_models import ProportionsSettings

_EXACT_GROUPS = Notice(
    "level1_at_zero",
    "The level-1 variance fell to 0, which treats every group's proportions as exact, however few its trials. "
    'Prefer "level1: delta" with "estimator: rigls".',
)


class Proportions(Method):
    settings: ProportionsSettings

    @property
    def link(self) -> Link:
        return LINKS[self.settings.link_name]

    @cached_property
    def _problem(self) -> GroupProblem:
        return GroupProblem(self.design, self.settings)

    def estimands(self) -> list[Estimand]:
        if self.settings.predict and (self.design.inputs_under(ABSORBED) or len(self.settings.categories) > 2):
            raise StudyError('"predict" needs two categories, and no fixed level for each group. Use "contrasts".')
        return super().estimands()

    def check(self) -> None:
        self._problem.check()

    def fit(self, tuning: Tuning) -> "ProportionsFit":
        return ProportionsFit(self.settings, self._problem, self._problem.igls.fit())

    def restore(self, tuning: Tuning, stored: Stored) -> "ProportionsFit":
        step = self._problem.igls.at(stored["variances"], np.ones(self.design.subjects.count))
        return ProportionsFit(self.settings, self._problem, step)


@dataclass(frozen=True)
class ProportionsFit:
    settings: ProportionsSettings
    problem: GroupProblem
    step: Step

    @property
    def coefficients(self) -> Floats:
        return self.step.coefficients

    @property
    def readout(self) -> Readout:
        return self.problem.expansion

    def stored(self) -> Stored:
        return {"variances": self.step.variances}

    def summary(self) -> Summary:
        problem, step, rows = self.problem, self.step, self.problem.rows
        variances = problem.to_user @ step.variances
        typical_level_one = np.median(rows.level_one.max(axis=1))
        boundary = problem.effects.boundary(problem.igls.covariance(step.variances) / typical_level_one)
        n_parameters = len(step.coefficients) + rows.absorbed.shape[1] * rows.groups.count + len(variances)
        likelihood = "REML" if self.settings.estimator == "rigls" else "ML"
        criteria, notices = Criteria.of_likelihood(step.loglik, n_parameters, len(rows.response), likelihood), []
        if rows.scaled and step.variances[-1] < 10 * LEAST_LEVEL_ONE * problem.igls.first.variances[-1]:
            variances[-1] = 0
            boundary.append("var[residual] is 0")
            notices.append(_EXACT_GROUPS)
            criteria = Criteria(n_parameters)  # The likelihood then has no bound.
        errors = [None] * len(variances)
        if not boundary:
            errors = np.sqrt(np.diag(problem.to_user @ np.linalg.pinv(step.information) @ problem.to_user.T)).tolist()
        parameters = tuple(map(Parameter, problem.labels, variances.tolist(), errors))
        return Summary(
            parameters, criteria, self._description(), (*notices, *boundary_notices(boundary)), bool(boundary)
        )

    def _description(self) -> str:
        settings, names = self.settings, self.problem.effects.names
        levels = "a fixed level for each group, " if self.problem.rows.absorbed.size else ""
        random = f"random coefficients for {', '.join(names)}" if names else "no random coefficients"
        level_one = "from the delta method" if settings.level1 == "delta" else "proportional to 1/n"
        restricted = "restricted " if settings.estimator == "rigls" else ""
        return (
            f"A multilevel model for the {settings.link.replace('_', ' ')} of the proportions (Castells, Ojeda & "
            f"Montero 2010), with {levels}{random} and level-1 variances {level_one}, by {restricted}iterative "
            "generalised least squares."
        )

    def sampling(self) -> Sampling:
        """The forest plot needs one under `inference: bootstrap` too, and gets the jackknife."""
        problem, rows, inference = self.problem, self.problem.rows, self.settings.inference
        whitened = problem.whitened(self.step, np.column_stack([rows.fixed, rows.response]))
        outcome = replace(outcome_of(problem.design), response=whitened[:, -1])
        equations = Equations(RowBlocks.of(problem.design.units, whitened[:, :-1]), outcome)
        regression = Regression(problem.expansion, Solution.known(equations, self.coefficients, scale=1.0))
        sampling = sampling_as_fitted(
            regression, problem.expansion, "jackknife" if inference == "bootstrap" else inference
        )
        # A few groups can agree by chance better than their counts allow.
        return floored(sampling, sampling.assumed) if sampling.assumed else sampling

    def refit(self, counts: Counts) -> Refits:
        igls, start = self.problem.igls, self.step.variances
        return attempt_each(lambda drawn: igls.fit(drawn, start, tolerance=1e-8).coefficients, counts.astype(float))

    def held_out(self) -> None:
        """Its rows are summaries of counts, not measurements to predict."""

    def details(self) -> Details:
        problem, rows, step, tables = self.problem, self.problem.rows, self.step, []
        if problem.effects.names:
            residuals = problem.whitened(step, (rows.response - rows.fixed @ step.coefficients)[:, None])[:, 0]
            covariance = problem.igls.covariance(step.variances)
            tables.append(problem.effects.predicted(covariance, problem.whitened(step, rows.random), residuals))
        if rows.absorbed.size:
            tables.append(problem.fixed_levels(step))
        level_one_scale = step.variances[-1] if rows.scaled else 1
        exhibits = forest(problem.design, rows, level_one_scale, self.sampling(), self.settings.link)
        return Details(exhibits=tuple(exhibits), subject_effects=pd.concat(tables) if tables else pd.DataFrame())
