"""Local polynomial least squares (Hoover, Rice, Wu & Yang 1998)."""

import numpy as np

from lvcm_steps.methods.local.one_step import OneStepMethod
from lvcm_steps.numerics.arrays import Counts, Floats
from lvcm_steps.numerics.smoothing.smoothers import Smoother


class KernelSmoother(OneStepMethod):
    def problem(self) -> tuple[Floats, Floats]:
        return self.columns, self.design.response[:, None]

    def terms_from(self, smoothed: Floats) -> Floats:
        return smoothed[..., 0]

    def held_out_terms(self, value: float) -> Floats:
        return self.smoother.held_out(value)[..., 0]

    def refitted_terms(self, value: float, times: Floats, counts: Counts) -> Floats:
        return self.smoother.refit(value, times, counts, self.settings.derivative)[..., 0]

    def left_out_terms(self, smoother: Smoother, value: float, times: Floats, exact: bool) -> Floats:
        found = smoother.left_out(value, times, self.settings.derivative, exact)
        return np.concatenate([found.deviations[..., 0], found.shares, found.variance[None]])

    def title(self) -> str:
        return (
            f"{self.local_fit_name(self.settings.degree).capitalize()} least squares (Hoover, Rice, Wu & Yang 1998) "
            f"with the {self.kernel.name} kernel and equal weight for each {self.settings.weighting}"
        )
