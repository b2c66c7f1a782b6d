"""Mixed models with a change at each subject's start of an intervention, which take the starts as given.

`naive` is 5.26 of Wu, Tian, Yu & Wu, and `varying` lets coefficients depend on the start (Wu, Tian & Bang 2008).
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from lvcm_steps.data.design.design import within
from lvcm_steps.data.design.prepare_change_point import START, start_shapes
from lvcm_steps.errors import Notice
from lvcm_steps.inference.estimands import Axis, Estimand, Part
from lvcm_steps.inference.requests import requested_estimands
from lvcm_steps.inference.sampling import Sampling
from lvcm_steps.inference.support import FEWEST_SUBJECTS
from lvcm_steps.methods.likelihood.linear_mixed import LinearMixedMethod
from lvcm_steps.methods.origins import Origins
from lvcm_steps.methods.protocol import Estimate, Selection, Tuning
from lvcm_steps.methods.spline.expansion import Expansion
from lvcm_steps.methods.spline.uncertainty import sampling_as_fitted
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.study.likelihood_models import ChangePointSettings

_SELF_SELECTION = Notice(
    "self_selection",
    'The "naive" variant ignores why subjects start. If those who are worse off start sooner, this self-selection '
    'biases the effect, even in sign. Compare it with "variant: shared".',
)


class ChangePoint(LinearMixedMethod):
    settings: ChangePointSettings

    @property
    def restricted(self) -> bool:
        return self.settings.estimator != "ml"

    @cached_property
    def _expansion(self) -> Expansion:
        return Expansion(Origins(self.design, from_mean=True), {})

    def column(self, name: str) -> Floats:
        return self.design.matrix[:, [term.name for term in self.design.terms].index(name)]

    def estimands(self) -> list[Estimand]:
        """The effect is after + since·r at a time r since the start, averaged over the subjects' starts."""
        design, settings = self.design, self.settings
        longest = np.sort(np.maximum.reduceat(self.column("since"), design.subjects.first_rows))
        reached = longest[-min(FEWEST_SUBJECTS, len(longest))]
        parts = [Part("after"), Part("since", lambda since: since)]
        if settings.variant == "varying":
            starts = design.inputs[START][design.subjects.first_rows]
            for label, shape in start_shapes(settings, starts, starts).items():
                mean = float(shape.mean())
                own = {
                    "after": Part(f"{label}:after", mean),
                    "since": Part(f"{label}:since", partial(np.multiply, mean)),
                }
                parts += [part for name, part in own.items() if name in settings.varies_with_start]
        axis = Axis(0, float(longest[-1]), lambda since: within(since, 0, reached) & (reached > 0))
        return requested_estimands(
            design, settings, None, [Estimand("effect", "effect", True, tuple(parts), axis=axis)]
        )

    def check(self) -> None:
        self._expansion.check("remove it")
        self.effects.check()

    def select(self) -> Selection:
        return Selection(Tuning({}), ())

    def readout(self, tuning: Tuning) -> Expansion:
        return self._expansion

    def describe(self, tuning: Tuning) -> str:
        settings = self.settings
        kind = "polynomials" if settings.basis == "polynomial" else "B-splines"
        variant = "The starts are taken to be unrelated to the response"
        if settings.variant == "varying":
            variant = (
                f"The coefficients of {' and '.join(settings.varies_with_start)} are {kind} in the start (Wu, "
                f"Tian & Bang 2008)"
            )
        return f"{self.trajectory()}, by {self.estimator_name}. {variant}."

    def trajectory(self) -> str:
        return (
            f"A linear trend that changes in level and slope at each subject's start, with random effects for "
            f"{', '.join(self.effects.names)}"
        )

    def estimate(self, tuning: Tuning) -> Estimate:
        estimate = super().estimate(tuning)
        return replace(estimate, notices=(_SELF_SELECTION,) * (self.settings.variant == "naive") + estimate.notices)

    def sampling(self, tuning: Tuning, estimate: Estimate) -> Sampling:
        fit = self.resume(tuning, estimate)[1]
        return sampling_as_fitted(self._expansion, estimate.coefficients, fit.whitened, self.settings.inference)
