"""The variants that take the starts as given, and so are plain mixed models.

`naive` is 5.26 of Wu, Tian, Yu & Wu, and `varying` lets coefficients depend on the start (Wu, Tian & Bang 2008).
"""

from functools import partial

from lvcm_steps.errors import Notice
from lvcm_steps.methods.change_point.trajectory import ChangePointMethod, trajectory_phrase
from lvcm_steps.methods.common.regression_sampling import sampling_as_fitted
from lvcm_steps.methods.mixed.mixed_fit import FixedPart, MixedFit
from lvcm_steps.methods.mixed.problem import MixedProblem
from lvcm_steps.methods.mixed.random_effects import RandomEffects
from lvcm_steps.methods.protocol import Stored
from lvcm_steps.methods.results import Tuning

_SELF_SELECTION = Notice(
    "self_selection",
    'The "naive" variant ignores why subjects start. If those who are worse off start sooner, this self-selection '
    'biases the effect, even in sign. Compare it with "variant: shared".',
)


class GivenStart(ChangePointMethod):
    def fit(self, tuning: Tuning) -> MixedFit:
        return MixedFit.solve(*self._parts())

    def restore(self, tuning: Tuning, stored: Stored) -> MixedFit:
        return MixedFit.restore(*self._parts(), stored)

    def _parts(self) -> tuple[MixedProblem, FixedPart]:
        settings = self.settings
        problem = MixedProblem(self.design, RandomEffects(self.design), restricted=settings.estimator != "ml")
        description = f"{trajectory_phrase(problem.effects)}, by {problem.estimator_name}."
        sampling = partial(sampling_as_fitted, readout=self.expansion, inference=settings.inference)
        if settings.variant == "naive":
            description += " The starts are taken to be unrelated to the response."
            return problem, FixedPart(self.expansion, description, sampling, (_SELF_SELECTION,))
        kind = "polynomials" if settings.basis == "polynomial" else "B-splines"
        terms = " and ".join(settings.varies_with_start)
        description += f" The coefficients of {terms} are {kind} in the start (Wu, Tian & Bang 2008)."
        return problem, FixedPart(self.expansion, description, sampling)
