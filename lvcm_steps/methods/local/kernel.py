"""Local polynomial least squares (Hoover, Rice, Wu & Yang 1998)."""

from dataclasses import dataclass, replace

from lvcm_steps.methods.local.bandwidths import Bandwidths, local_fit_name
from lvcm_steps.methods.local.one_step import OneStepMethod
from lvcm_steps.methods.local.row_smoothers import smoother_of, weights_phrase
from lvcm_steps.numerics.arrays import Counts, Floats
from lvcm_steps.numerics.leaving_out import LeftOut
from lvcm_steps.numerics.refits import RowWeights
from lvcm_steps.numerics.smoothing.kernels import Bandwidth
from lvcm_steps.numerics.smoothing.smoothers import Smoother
from lvcm_steps.study.local_models import OneStepSettings


class KernelSmoother(OneStepMethod):
    def smoothed(self) -> tuple[Floats, Floats]:
        return self.bandwidths.origins.columns, self.design.response[:, None]

    def terms(self, weights: RowWeights, degree: int) -> "KernelTerms":
        return KernelTerms(smoother_of(self.bandwidths, weights, *self.smoothed(), degree))

    def title(self) -> str:
        return kernel_title(self.settings, self.bandwidths)


def kernel_title(settings: OneStepSettings, bandwidths: Bandwidths) -> str:
    return (
        f"{local_fit_name(settings.degree).capitalize()} least squares (Hoover, Rice, Wu & Yang 1998) with "
        f"{bandwidths.kernel_phrase} and {weights_phrase(settings)}"
    )


@dataclass(frozen=True)
class KernelTerms:
    """The terms are the coefficients of the first response."""

    smoother: Smoother

    def terms_from(self, smoothed: Floats) -> Floats:
        return smoothed[..., 0]

    def fit(self, amount: Bandwidth, times: Floats, derivative: int) -> Floats:
        return self.terms_from(self.smoother.fit(amount, times, derivative))

    def refit(self, amount: Bandwidth, times: Floats, counts: Counts, derivative: int) -> Floats:
        return self.terms_from(self.smoother.refit(amount, times, counts, derivative))

    def held_out(self, amount: Bandwidth) -> Floats:
        return self.terms_from(self.smoother.held_out(amount))

    def left_out(self, amount: Bandwidth, times: Floats, derivative: int, exact: bool) -> LeftOut:
        left_out = self.smoother.left_out(amount, times, derivative, exact)
        return replace(left_out, deviations=self.terms_from(left_out.deviations))
