"""What every variant shares: a linear trend that changes in level and slope at the start, and the effect of that."""

from functools import cached_property, partial

import numpy as np

from lvcm_steps.data.design.design import within
from lvcm_steps.data.design.prepare_change_point import START, start_shapes
from lvcm_steps.inference.estimands import Axis, Estimand, Part
from lvcm_steps.inference.requests import requested_estimands
from lvcm_steps.inference.support import FEWEST_SUBJECTS
from lvcm_steps.methods.common.expansion import Expansion
from lvcm_steps.methods.common.origins import Origins
from lvcm_steps.methods.mixed.random_effects import RandomEffects
from lvcm_steps.methods.protocol import Method
from lvcm_steps.study.likelihood_models import ChangePointSettings


class ChangePointMethod(Method):
    settings: ChangePointSettings

    @cached_property
    def expansion(self) -> Expansion:
        return Expansion(Origins(self.design, from_mean=True), {})

    def check(self) -> None:
        self.expansion.check("remove it")
        RandomEffects(self.design).check_identified()

    def estimands(self) -> list[Estimand]:
        """The effect is after + since·r at a time r since the start, averaged over the subjects' starts."""
        design, settings = self.design, self.settings
        parts = [Part("after"), Part("since", lambda since: since)]
        if settings.variant == "varying":
            starts = design.inputs[START][design.subjects.first_rows]
            for label, shape in start_shapes(settings, starts, starts).items():
                if "after" in settings.varies_with_start:
                    parts.append(Part(f"{label}:after", float(shape.mean())))
                if "since" in settings.varies_with_start:
                    parts.append(Part(f"{label}:since", partial(np.multiply, float(shape.mean()))))
        effect = Estimand("effect", "effect", True, tuple(parts), axis=self._time_since_start())
        return requested_estimands(design, settings, None, [effect])

    def _time_since_start(self) -> Axis:
        design = self.design
        since = design.matrix[:, [term.name for term in design.terms].index("since")]
        longest = np.sort(np.maximum.reduceat(since, design.subjects.first_rows))
        reached_by_enough = longest[-min(FEWEST_SUBJECTS, len(longest))]
        return Axis(0, float(longest[-1]), lambda times: within(times, 0, reached_by_enough) & (reached_by_enough > 0))


def trajectory_phrase(effects: RandomEffects) -> str:
    names = ", ".join(effects.names)
    return f"A linear trend that changes in level and slope at each subject's start, with random effects for {names}"
