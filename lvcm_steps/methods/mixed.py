"""The linear mixed model (Laird & Ware 1982), with serial correlation and curves in a basis."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from lvcm_steps.errors import StudyError
from lvcm_steps.inference.sampling import Sampling
from lvcm_steps.methods.ladder_search import LadderSearch
from lvcm_steps.methods.likelihood.linear_mixed import LinearMixedMethod
from lvcm_steps.methods.origins import Origins
from lvcm_steps.methods.outcomes import outcome_of
from lvcm_steps.methods.protocol import Estimate, Selection, Tuning
from lvcm_steps.methods.spline.expansion import Expander, Expansion
from lvcm_steps.methods.spline.fitting import fit_held
from lvcm_steps.methods.spline.search import largest_fit
from lvcm_steps.methods.spline.sizes import SizePlan, plan_sizes
from lvcm_steps.methods.spline.uncertainty import sampling_of
from lvcm_steps.methods.spline.wording import SMALLER_SIZE, describe_curves, size_notices
from lvcm_steps.numerics.likelihoods.linear_model import Serial
from lvcm_steps.numerics.likelihoods.optimum import descend
from lvcm_steps.study.likelihood_models import MixedSettings

_MOST_MATRIX_ENTRIES = 30_000_000


class Mixed(LinearMixedMethod):
    settings: MixedSettings

    @property
    def restricted(self) -> bool:
        return self.settings.estimator == "reml"

    @cached_property
    def serial(self) -> Serial | None:  # type: ignore[override]
        if self.settings.serial == "none":
            return None
        design = self.design
        gaps = design.subjects.gaps(design.times)[~design.repeated[design.subjects.follows]]
        power = 1 if self.settings.serial == "exponential" else 2
        return Serial(design.times, float(np.median(gaps)), power, self.settings.nugget is not False)

    @cached_property
    def _plan(self) -> SizePlan:
        return plan_sizes(self.design, self.settings)

    @cached_property
    def _expander(self) -> Expander:
        return Expander(Origins.chosen(self.design, self.settings.origin, self._plan.fixed), self.settings)

    @property
    def _criterion(self) -> str:
        return "aic" if self.settings.select == "auto" else self.settings.select

    def check(self) -> None:
        self._expander(self._plan.all_at(self._plan.ladder[0])).check(SMALLER_SIZE)
        self.effects.check()
        if self.settings.serial != "none":
            self._check_serial()
        elif not self.effects.names:
            raise StudyError('"random" has no terms and there is no "serial" correlation. Use "gee" or "wls".')

    def _check_serial(self) -> None:
        design = self.design
        if design.time is None or design.repeated.sum() == design.subjects.follows.sum():
            raise StudyError('"serial" needs a time, and subjects with rows at different times. Remove it.')
        if self.settings.nugget is False and design.repeated.any():
            row = int(design.repeated.argmax())
            raise StudyError(
                f'subject "{design.labels["subject"].iloc[row]}" has two rows at time {design.time[row]:g}, which a '
                'serial correlation alone would make equal. Set "nugget: true".'
            )
        if np.sum(design.subjects.sizes.astype(float) ** 2) > _MOST_MATRIX_ENTRIES:
            raise StudyError(
                'the matrices of "serial" are too large for these data. Use "gee" with "correlation: composite".'
            )

    def select(self) -> Selection:
        """Restricted likelihoods of different fixed parts cannot be compared, so every size is fitted by ML."""
        plan, outcome = self._plan, outcome_of(self.design)
        if not plan.free:
            return Selection(Tuning(dict(plan.fixed)), ())
        largest = self.model(largest_fit(self._expander, outcome, plan).expansion.matrix.dense(), restricted=False)
        start = self.warm_start(largest, self.maximize(largest))
        charge = 2 if self._criterion == "aic" else np.log(self.design.subjects.n_rows)

        def score(free: Mapping[str, float]) -> float:
            expansion = fit_held(self._expander({**plan.fixed, **free}), outcome).expansion
            model = self.model(expansion.matrix.dense(), restricted=False)
            return model(descend(model, *start, tolerance=0.01))[0] + charge * (expansion.n_columns + len(start[0]) + 1)

        chosen, candidates = LadderSearch("size", self._criterion, dict.fromkeys(plan.free, plan.ladder), score).run()
        return Selection(Tuning({**plan.fixed, **chosen}), candidates)

    def readout(self, tuning: Tuning) -> Expansion:
        return self._expander(tuning.smoothing)

    def describe(self, tuning: Tuning) -> str:
        parts = [f"random effects for {', '.join(self.effects.names)}"] * bool(self.effects.names)
        if self.serial:
            parts.append(f"{self.settings.serial} serial correlation" + " with measurement error" * self.serial.nugget)
        curves = describe_curves(self._expander, self._plan, self.readout(tuning).sizes, self._criterion)
        return f"A linear mixed model (Laird & Ware 1982) with {' and '.join(parts)}, by {self.estimator_name}.{curves}"

    def estimate(self, tuning: Tuning) -> Estimate:
        estimate = super().estimate(tuning)
        return replace(estimate, notices=(*estimate.notices, *size_notices(self.readout(tuning).sizes, self._plan)))

    def sampling(self, tuning: Tuning, estimate: Estimate) -> Sampling:
        return sampling_of(self.resume(tuning, estimate)[1], self.settings.inference, self._expander, self._plan)
