"""What both estimators of `proportions` share."""

from functools import cached_property

from lvcm_steps.data.design.prepare_proportions import ABSORBED, LEVEL_ONE
from lvcm_steps.errors import StudyError
from lvcm_steps.inference.estimands import Estimand
from lvcm_steps.methods.proportions.group_problem import GroupProblem
from lvcm_steps.methods.protocol import Method
from lvcm_steps.numerics.equations.links import LINKS, Link
from lvcm_steps.study.proportion_models import ProportionsSettings

WITH_PROFILE = " The variances' intervals are those of the profile likelihood (Hardy & Thompson 1996)."


class GroupsMethod(Method):
    settings: ProportionsSettings

    @property
    def link(self) -> Link:
        return LINKS[self.settings.link_name]

    @cached_property
    def problem(self) -> GroupProblem:
        return GroupProblem(self.design, self.settings)

    def estimands(self) -> list[Estimand]:
        if self.settings.predict and (
            self.design.inputs_under(ABSORBED) or len(self.design.inputs_under(LEVEL_ONE)) > 1
        ):
            raise StudyError(
                '"predict" needs two categories or one function, and no fixed level for each group. Use "contrasts".'
            )
        return super().estimands()

    def check(self) -> None:
        if self.design.facts.n_clusters and (self.settings.is_bootstrap_parametric or self.settings.variance_interval):
            key = "variance_interval" if self.settings.variance_interval else "resample: parametric"
            raise StudyError(f'"{key}" takes the groups as independent, so it cannot honour "cluster". Remove it.')
        if self.settings.variance_interval and not self.problem.effects.names:
            raise StudyError('"variance_interval" needs a term under "random". Add one, or remove it.')
        self.problem.check()
