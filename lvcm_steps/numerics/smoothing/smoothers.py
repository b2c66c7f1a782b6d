"""What a linear smoother of r responses on p columns provides."""

from typing import Protocol

from lvcm_steps.numerics.arrays import Counts, Floats
from lvcm_steps.numerics.leaving_out import LeftOut
from lvcm_steps.numerics.smoothing.kernels import Bandwidth


class Smoother(Protocol):
    """`times` (T,) are sorted."""

    def fit(self, amount: Bandwidth, times: Floats, derivative: int = 0) -> Floats:
        """(T, p, r)."""

    def refit(self, amount: Bandwidth, times: Floats, counts: Counts, derivative: int = 0) -> Floats:
        """(B, T, p, r), under subject counts (B, n)."""

    def held_out(self, amount: Bandwidth) -> Floats:
        """(N, p, r): the coefficients at each row's time, from the other units."""

    def left_out(self, amount: Bandwidth, times: Floats, derivative: int = 0, exact: bool = True) -> LeftOut:
        """Deviations (n, T, p, r), and variances (T, p), which all responses share.

        Unless `exact`, the deviations are the sandwich's: they keep the information of all units.
        """
