"""What `gee` and `penalized` share: any family, and any working covariance."""

from functools import cached_property

from lvcm_steps.errors import StudyError
from lvcm_steps.inference.estimands import Estimand
from lvcm_steps.inference.requests import requested_estimands
from lvcm_steps.methods.basis.method import BasisMethod
from lvcm_steps.methods.common.covariance_choice import CovarianceChoice
from lvcm_steps.methods.common.origins import Origins
from lvcm_steps.methods.common.outcomes import check_response, family_of
from lvcm_steps.numerics.equations.family import Family
from lvcm_steps.numerics.equations.links import LINKS, Link
from lvcm_steps.numerics.equations.ordinal import Ordinal
from lvcm_steps.study.spline_models import FamilyKeys


class FamilyMethod(BasisMethod):
    settings: FamilyKeys

    @property
    def link(self) -> Link:
        return LINKS[self.settings.link_name]

    @cached_property
    def family(self) -> Family:
        return family_of(self.design, self.settings)

    @property
    def covariances(self) -> CovarianceChoice:
        return CovarianceChoice.of(self.design, self.settings)

    @property
    def response_phrase(self) -> str:
        name = self.family.name.replace("_", " ")
        return f"{'an' if name[0] in 'aeiou' else 'a'} {name} response with the {self.link.name} link"

    def check(self) -> None:
        check_response(self.design, self.settings)
        if isinstance(self.family, Ordinal) and not Origins(self.design, from_mean=True).has_level:
            raise StudyError('an ordinal response needs an intercept, which places its thresholds. Remove the "0 +".')
        super().check()

    def estimands(self) -> list[Estimand]:
        if not (isinstance(self.family, Ordinal) and self.settings.predict):
            return super().estimands()
        # Imported here because it brings the formula parser, which no other step after `prepare` needs.
        from lvcm_steps.methods.basis.grade_chances import grade_chances

        return requested_estimands(
            self.design, self.settings, None, grade_chances(self.design, self.settings, self.family)
        )
